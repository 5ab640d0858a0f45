import math
from collections.abc import Callable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from harmonica_rt.cli.console import results

if TYPE_CHECKING:
    from harmonica_rt.recording import Recording


class Disturbance(StrEnum):
    SLIP = "slip"
    OFFSETS = "offsets"
    HUM_50 = "hum50"
    HUM_60 = "hum60"
    ARTEFACTS = "artefacts"
    NOISY = "noisy"
    SATURATED = "saturated"
    FLAT = "flat"
    GAP = "gap"


def simulate(
    output: Annotated[Path, Argument(help="The session to write (.h5).")],
    seed: Annotated[int, Option(help="Picks the muscle.")] = 0,
    take: Annotated[int, Option(help="Picks the spikes, the noise and any irregular course.")] = 0,
    channels: Annotated[int, Option(help="From 32 to 512.")] = 64,
    units: Annotated[int, Option(help="Motor units in the muscle.")] = 30,
    anatomy: Annotated[
        Literal["distinct", "realistic"],
        Option(help="A realistic muscle lies deeper, and has families of similar units."),
    ] = "distinct",
    fs: Annotated[float, Option(help="The sampling rate, from 2000 to 10240 Hz.")] = 2048.0,
    dofs: Annotated[int, Option(help="The joint's degrees of freedom, up to 3.")] = 1,
    tissue_lag: Annotated[
        float, Option(help="Seconds that the muscle trails the joint by, so that velocity matters.")
    ] = 0.0,
    seconds: Annotated[float, Option(help="How long the muscle works.")] = 10.0,
    rest: Annotated[float, Option(help="Seconds of rest before, and again after.")] = 0.0,
    movement: Annotated[
        Literal["sine", "triangle", "irregular", "still"], Option(help="The course of the angle.")
    ] = "sine",
    sweep: Annotated[float, Option(help="Degrees to either side.")] = 65.0,
    effort: Annotated[float, Option(help="From 0 to 1; 0.5 recruits every unit.")] = 0.5,
    effort_swing: Annotated[float, Option(help="How far the effort wanders either way.")] = 0.0,
    fatigue: Annotated[
        float, Option(help="The share of the conduction velocity lost by the end, as 0.12.")
    ] = 0.0,
    shift: Annotated[float, Option(help="The grid was put on again, this many mm off.")] = 0.0,
    creep: Annotated[float, Option(help="How many mm the grid has crept by the end.")] = 0.0,
    snr: Annotated[float, Option(help="Signal to noise in dB, at an effort of 0.5.")] = 25.0,
    disturb: Annotated[
        list[Disturbance] | None,
        Option(help="Repeatable. A slip, a gap or a failed electrode begins halfway through."),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an existing file.")] = False,
) -> None:
    """Write a simulated recording of a moving muscle, with its true spikes.

    To test a model on unseen movement, simulate again with the same muscle and grid, another --take and
    --movement irregular.
    """
    from harmonica_rt.disk.output import check_outputs
    from harmonica_rt.formats.limits import check_shape
    from harmonica_rt.formats.session import save_recording
    from harmonica_rt.simulation.anatomy import ANATOMIES
    from harmonica_rt.simulation.muscle import Muscle
    from harmonica_rt.simulation.take import record_take

    check_outputs([output], overwrite)
    muscle = Muscle(
        seed,
        channels=channels,
        units=units,
        rate_hz=fs,
        dofs=dofs,
        tissue_lag_s=tissue_lag,
        anatomy=ANATOMIES[anatomy],
    )
    if math.isfinite(samples := (seconds + 2 * rest) * fs):
        check_shape("The take", round(samples), channels, "Give fewer --seconds.")
    recording = record_take(
        muscle, seconds, movement=movement, sweep_deg=sweep, snr_db=snr, effort=effort,
        effort_swing=effort_swing, rest_s=rest, fatigue=fatigue, shift_mm=shift, creep_mm=creep, seed=take,
    )  # fmt: skip
    recording = _disturbed(recording, disturb or [], muscle.rows)
    save_recording(recording, output, overwrite=overwrite)
    results.print(
        f"Wrote {output}: {recording.duration_s:g} s of {channels} channels at {fs:g} Hz, "
        f"with {sum(map(len, recording.true_spikes))} spikes of {units} units."
    )


def _disturbed(recording: "Recording", chosen: list[Disturbance], rows: int) -> "Recording":
    from harmonica_rt.simulation import disturbances

    halfway_s = recording.duration_s / 2
    quarters_s = 0.5 * halfway_s, 1.5 * halfway_s
    middle = recording.emg.shape[1] // 2
    steps: dict[Disturbance, Callable[[Recording], Recording]] = {
        Disturbance.SLIP: lambda take: disturbances.slip_grid(take, rows, halfway_s),
        Disturbance.OFFSETS: disturbances.add_offsets,
        Disturbance.HUM_50: lambda take: disturbances.add_hum(take, 50),
        Disturbance.HUM_60: lambda take: disturbances.add_hum(take, 60),
        Disturbance.ARTEFACTS: lambda take: disturbances.add_artefacts(take, quarters_s),
        Disturbance.NOISY: lambda take: disturbances.add_channel_noise(take, [middle - 5], halfway_s),
        Disturbance.SATURATED: lambda take: disturbances.saturate_channels(take, [middle + 5], halfway_s),
        Disturbance.FLAT: lambda take: disturbances.flatten_channels(take, [middle + 2], halfway_s),
        Disturbance.GAP: lambda take: disturbances.lose_samples(take, halfway_s, halfway_s + 0.2),
    }
    for disturbance, step in steps.items():  # in this order, or a flat electrode would hum
        if disturbance in chosen:
            recording = step(recording)
    return recording
