import math
import signal
from collections.abc import Mapping
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal, cast

from typer import Argument, Exit, Option

from harmonica_rt.cli import live_options as live
from harmonica_rt.cli.console import messages, results
from harmonica_rt.cli.model_options import Device, Grid, Report, Seed
from harmonica_rt.cli.reading_options import reads_recording
from harmonica_rt.cli.tables import print_units
from harmonica_rt.cli.tuning import load_torch, tune_heap
from harmonica_rt.cli.wildcards import expanded
from harmonica_rt.columns.naming import listed
from harmonica_rt.disk.claim import claimed
from harmonica_rt.disk.output import check_outputs
from harmonica_rt.errors import InputError
from harmonica_rt.formats.options import ReadOptions
from harmonica_rt.formats.session_files import SessionFiles
from harmonica_rt.model_parts.limits import MAX_CALIBRATED_S
from harmonica_rt.protocol import DEFAULT_ENDPOINT

if TYPE_CHECKING:
    from harmonica_rt.model import Model
    from harmonica_rt.recording import Recording
    from harmonica_rt.views.assessment import Assessment
    from harmonica_rt.workflows.calibration import Job


@reads_recording
def calibrate(
    recordings: Annotated[
        list[Path] | None,
        Argument(metavar="RECORDING...", help="One, or a whole study. None with --emg-stream."),
    ] = None,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="The model, or a folder. Else NAME.model.h5 beside each recording."),
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace existing models and reports.")] = False,
    recipe: Annotated[
        Literal["default", "paper"], Option(help="'paper' is HarmonICA as published.")
    ] = "default",
    conditioning: Annotated[
        Literal["auto", "angle", "time", "none"],
        Option(
            help="What the filters follow. 'auto' is the angle, or else an estimated pose; "
            "'time' suits this recording alone."
        ),
    ] = "auto",
    min_quality: Annotated[
        float | None, Option(min=0, max=1, help="Publish only units of at least this estimated F1.")
    ] = None,
    grid: Grid = None,
    spikes: Annotated[
        Path | None, Option(help="Refit the units of these edited spike trains (any export, or a folder).")
    ] = None,
    start_from: Annotated[
        Path | None,
        Option("--from", metavar="MODEL", help="Start from this earlier model, and keep its units' ids."),
    ] = None,
    seed: Seed = 0,
    device: Device = "auto",
    report: Report = True,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Send the recordings to this Dask scheduler.")
    ] = None,
    max_delay_ms: Annotated[
        float | None,
        Option(min=5, max=1000, help="Report every spike within this time. It costs weak units."),
    ] = None,
    emg_stream: Annotated[
        str | None,
        Option(metavar="NAME", help="Record from this LSL stream first, with cues for the participant."),
    ] = None,
    angle_stream: live.AngleStream = None,
    angle_channel: live.AngleChannel = None,
    angle_scale: live.AngleScale = None,
    counter_channel: live.CounterChannel = None,
    seconds: Annotated[
        float | None,
        Option(
            min=5,
            max=MAX_CALIBRATED_S,
            help="To record for, after 4 s of rest. Else 10 for each step of effort and each cue.",
        ),
    ] = None,
    steps: live.Steps = None,
    target_stream: live.TargetStream = None,
    cue: live.Cue = None,
    wait: live.Wait = None,
    publish: Annotated[
        str | None, Option(metavar="ADDRESS", help="Where the cues are sent, for `monitor`.")
    ] = None,
    lsl_scope: live.LslScope = None,
    *,
    reading: ReadOptions,
) -> None:
    """Find the motor units in a recording, and write the model that decodes them.

    Targets, or cues, give it named outputs.
    """
    from harmonica_rt.cli.study_table import print_study
    from harmonica_rt.workflows.calibration import Job, parse_grids
    from harmonica_rt.workflows.guided_recording import session_path
    from harmonica_rt.workflows.study import model_paths

    record_options = {
        "--emg-stream": emg_stream, "--angle-stream": angle_stream, "--angle-channel": angle_channel,
        "--angle-scale": angle_scale, "--counter-channel": counter_channel, "--seconds": seconds,
        "--steps": steps, "--target-stream": target_stream, "--cue": cue, "--publish": publish,
        "--lsl-scope": lsl_scope, "--no-wait" if wait is False else "--wait": wait,
    }  # fmt: skip
    if emg_stream is not None:
        passed_on = (
            replace(reading, channels=None, target=None, angle_offset=None, layout=None) == ReadOptions()
        )
        if recordings or scheduler or spikes or not passed_on:
            raise InputError(
                "--emg-stream records its own session, so it goes with no RECORDING, --scheduler or "
                "--spikes, and with no option for files but --channels, --target, --layout and "
                "--angle-offset. Leave those out."
            )
        if not output or output.is_dir():
            raise InputError("--emg-stream needs a name for the model. Give -o NAME.model.h5.")
        record_options |= {
            "--channels": reading.channels,
            "--target": reading.target,
            "--angle-offset": reading.angle_offset,
        }
        recordings, reading = [session_path(output)], ReadOptions(layout=reading.layout)
    elif given := [option for option, value in record_options.items() if value is not None]:
        raise InputError(f"{given[0]} is for calibrating live. Add --emg-stream, or leave it out.")
    elif not recordings:
        raise InputError("There is nothing to calibrate on. Give a RECORDING, or --emg-stream.")
    else:
        recordings = expanded(recordings)
    is_study = len(recordings) > 1 or scheduler is not None
    if len(recordings) > 1:  # a pattern such as *.h5 also catches the models of an earlier run
        recordings = [path for path in dict.fromkeys(recordings) if not path.name.endswith(".model.h5")]
        if not recordings:
            raise InputError("These are all models. Give the recordings.")
    if len(recordings) > 1 and start_from:
        raise InputError(
            "--from would give several models the same new ids. Calibrate each from the one before."
        )
    if len(recordings) > 1 and (spikes or reading.angle_file):
        raise InputError("--spikes and --angle-file belong to one recording. Calibrate each by itself.")
    names_model = output and len(recordings) == 1 and not output.is_dir() and (output.suffix or not is_study)
    outputs = [output] if output and names_model else model_paths(recordings, output)
    settings: dict[str, object] = {
        "recipe": recipe, "conditioning": conditioning, "seed": seed, "device": device,
        "max_delay_ms": max_delay_ms,
    }  # fmt: skip
    if min_quality is not None:
        settings["min_quality"] = min_quality
    grids = parse_grids(grid or [])
    jobs = [
        Job(path, model_path, reading, settings, grids, spikes, report, overwrite, start_from)
        for path, model_path in zip(recordings, outputs, strict=True)
    ]
    if is_study:
        if not scheduler:
            tune_heap(math.inf)
            load_torch()
        raise Exit(print_study(jobs, scheduler))
    if emg_stream is None:
        _calibrate_one(jobs[0])
    else:
        length = _guided_length(jobs[0], seconds, steps, live.split_cues(cue))
        _calibrate_live(jobs[0], record_options | length | {"--publish": None}, publish or DEFAULT_ENDPOINT)


def _calibrate_one(job: "Job") -> None:
    from harmonica_rt.cli.progress import progress_bars

    recording = _load(job)
    job.check_outputs()
    tune_heap(recording.duration_s)
    load_torch()
    with progress_bars() as progress:
        model = job.run(recording, progress)
    _tell_of(job, model)


def _guided_length(job: "Job", seconds: float | None, steps: int | None, cues: list[str]) -> dict[str, float]:
    """The recorder's options for it. A bad earlier model or cue is refused now, before anyone has worked."""
    from harmonica_rt.formats.model_file import load_model
    from harmonica_rt.guide.steps import EFFORTS, OPENING_REST_S, Steps

    if job.start_from:
        levels = max(len(grid.levels) for grid in load_model(job.start_from).grids)
        steps = steps or (None if seconds else min(levels, len(EFFORTS)))
    seconds = seconds and min(seconds, MAX_CALIBRATED_S - OPENING_REST_S)
    if (round_s := Steps(seconds, steps, cues).round_s) > MAX_CALIBRATED_S:
        raise InputError(
            f"That would take {round_s:g} s. Give fewer --steps, or --seconds {MAX_CALIBRATED_S} or less."
        )
    return {"--seconds": seconds or round_s - OPENING_REST_S} | ({"--steps": steps} if steps else {})


def _calibrate_live(job: "Job", record_options: Mapping[str, object], endpoint: str) -> None:
    from harmonica_rt.cli.browser import open_page
    from harmonica_rt.cli.progress import progress_bars
    from harmonica_rt.workflows.guided_recording import FitScreen, RecordingFailedError, recording_beside

    check_outputs([*job.outputs, job.recording], job.overwrite, [job.start_from])
    # An earlier session keeps its name until there is a model of the new one.
    wanted = SessionFiles(job.recording)
    job = replace(job, recording=wanted.unused().session)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the recorder is stopped too
    options = [
        option if isinstance(value, bool) else f"{option}={value}"
        for option, value in record_options.items()
        if value is not None
    ]
    with closing(FitScreen(endpoint)) as screen:
        try:
            with recording_beside(job, options, screen) as so_far, progress_bars(screen.progress) as progress:
                tune_heap(cast(float, record_options["--seconds"]))
                load_torch()
                model = job.run_growing(so_far, partial(_load, job), progress)
        except RecordingFailedError as error:
            raise Exit(error.status) from error
        except InputError as error:
            kept = f" The session is saved as {job.recording}." * job.recording.exists()
            raise InputError(f"{error}{kept}") from error
        if job.recording != wanted.session:
            with claimed(wanted.session):
                remark = wanted.replace_with(SessionFiles(job.recording))
            results.print(f"The session is now {wanted.session}. {remark}")
        verdict = _tell_of(job, model)
        if verdict.grade == "again":
            screen.finish(f"{verdict.headline}. The terminal and the report say why.", has_failed=True)
        else:
            screen.finish(f"The model is written. {verdict.headline}.", has_failed=False)
    if job.report:
        open_page(job.report_path.absolute().as_uri())


def _load(job: "Job") -> "Recording":
    recording = job.load()
    for note in recording.notes:
        messages.print(note)
    return recording


def _tell_of(job: "Job", model: "Model") -> "Assessment":
    from harmonica_rt.views.assessment import judge

    print_units(model)
    outputs = f" Its outputs are {listed(model.readout.names)}." if model.readout else ""
    results.print(f"Wrote {job.output}: {len(model.units)} units.{outputs}")
    report, verdict = f"Wrote {job.report_path}. " if job.write_report(model) else "", judge(model)
    results.print(f"{report}{verdict.headline}.")
    return verdict
