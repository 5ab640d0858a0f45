"""From a recording to a model, whatever the recipe."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import torch

from harmonica_calibrate.contracts import Fit, Progress, Signal, pose_axes
from harmonica_calibrate.default import recipe as default
from harmonica_calibrate.devices import describe, run_on_device
from harmonica_calibrate.numerics.pose import LEAST_CHANGE, infer_pose
from harmonica_calibrate.numerics.tables import to_host
from harmonica_calibrate.paper import recipe as paper
from harmonica_calibrate.preparing.checks import as_frames, check_grids, check_recording, checked_ids
from harmonica_calibrate.preparing.conditioning import choose_axes, place_frames
from harmonica_calibrate.preparing.front_end import FrontEnd, prepare_grid, resampling_delay_frames
from harmonica_calibrate.publishing.selection import publish
from harmonica_calibrate.settings import Settings
from harmonica_calibrate.warm_start.earlier_model import EarlierModel
from harmonica_rt import __version__
from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.errors import InputError
from harmonica_rt.frames import choose_decimation
from harmonica_rt.model import Axis, Grid, Model, Provenance
from harmonica_rt.recording import Recording

GivenSpikes = Sequence[Ints] | Mapping[int, Ints]
Recipe = Callable[[Signal, Progress], Fit]


def calibrate(
    recording: Recording,
    settings: Settings | None = None,
    *,
    grids: Mapping[str, Sequence[int]] | None = None,
    spikes: GivenSpikes | None = None,
    progress: Progress | None = None,
    start_from: Model | None = None,
) -> Model:
    """Find motor units and fit their live filters.

    `grids` names sets of channels that are calibrated apart. `spikes` are trains (in samples) to fit filters
    to, in place of finding units; a mapping gives their ids too. `progress` is called with a stage's name and
    the share of it that is done. The units of `start_from`, an earlier model, keep their ids if found again.
    """
    settings = settings or Settings()
    if start_from and (spikes is not None or settings.recipe == "paper" or settings.conditioning == "time"):
        raise InputError(
            "--from goes with neither --spikes, --recipe paper nor --conditioning time. Leave one out."
        )
    earlier = EarlierModel(start_from, recording) if start_from else None
    grids = grids or (earlier.grids if earlier else None)
    recipe = _choose_recipe(recording, settings, spikes)
    model = calibrate_with(recipe, recording, settings, grids, progress, earlier)
    given_ids = spikes if isinstance(spikes, Mapping) else ()
    return replace(model, next_id=max(model.next_id, int(max(given_ids, default=0)) + 1))


def calibrate_with(
    recipe: Recipe,
    recording: Recording,
    settings: Settings,
    grids: Mapping[str, Sequence[int]] | None = None,
    progress: Progress | None = None,
    earlier: EarlierModel | None = None,
) -> Model:
    recording = replace(recording, true_spikes=())
    check_recording(recording)
    work = partial(_calibrate_on, recipe, recording, settings, grids, progress, earlier)
    try:
        return run_on_device(settings.device, work, settings.recipe == "default")
    except (torch.linalg.LinAlgError, np.linalg.LinAlgError) as error:  # type: ignore[attr-defined]
        raise InputError(
            f"The EMG is too degenerate to fit filters to ({str(error).splitlines()[0]}). Check for channels "
            "that are copies of each other or hold no EMG, or pick another stretch with --start and --end."
        ) from error


def rehearse(recording: Recording) -> Model:
    """Calibrates on the CPU and in silence, to load all the code."""
    settings = Settings(min_quality=0)
    recipe = _choose_recipe(recording, settings, None)
    return _calibrate_on(
        recipe, replace(recording, true_spikes=()), settings, None, None, None, torch.device("cpu")
    )


def _calibrate_on(
    recipe: Recipe,
    recording: Recording,
    settings: Settings,
    grids: Mapping[str, Sequence[int]] | None,
    progress: Progress | None,
    earlier: EarlierModel | None,
    device: torch.device,
) -> Model:
    decimation = choose_decimation(recording.rate_hz)
    is_default = settings.recipe == "default"
    axes = choose_axes(recording, settings.conditioning, with_velocity=is_default)
    places = place_frames(recording, axes, decimation)
    known = np.asarray(np.isfinite(places).all(axis=1))
    fronts = [
        prepare_grid(recording, name, channels, default.BAND_HZ if is_default else paper.BAND_HZ, known)
        for name, channels in check_grids(grids, recording.emg.shape[1]).items()
    ]

    on_device = partial(torch.as_tensor, device=device)

    def fit(front: FrontEnd, axes: tuple[Axis, ...], places: Floats, is_pose_guessed: bool = False) -> Fit:
        signal = Signal(
            _empty_grid(front),
            on_device(front.emg),
            on_device(front.usable),
            recording.rate_hz / decimation,
            axes,
            on_device(np.nan_to_num(places, nan=0.5)),
            earlier.hints(front.channels) if earlier else None,
            is_pose_guessed,
            settings.max_delay_ms,
            resampling_delay_frames(recording.rate_hz),
        )
        prefix = f"{front.name}: " if front.name else ""
        return recipe(signal, lambda stage, done: progress(prefix + stage, done) if progress else None)

    fits: dict[FrontEnd, Fit] = {}
    if is_default and settings.conditioning == "auto" and recording.angle is None:
        # One joint moves all grids, so the one that changes most settles the pose for the others.
        poses = {front: infer_pose(on_device(front.emg), on_device(front.usable)) for front in fronts}
        leader = max(fronts, key=lambda front: poses[front].change)
        if poses[leader].change > LEAST_CHANGE:
            fits[leader] = found = fit(leader, pose_axes(2), to_host(poses[leader].places), True)
            places = places if found.pose is None else found.pose
            axes = pose_axes(places.shape[1])
    fits = {front: fits.get(front) or fit(front, axes, places) for front in fronts}
    if earlier:
        fits = {front: replace(found, grid=earlier.named(found.grid, axes)) for front, found in fits.items()}

    provenance = Provenance(
        __version__, json.dumps(asdict(settings)), recording.sha256(), len(recording.emg), describe(device)
    )
    blank = Model(
        recording.rate_hz, recording.emg.shape[1], decimation, axes, (), provenance,
        recording.labels, recording.emg_unit, recording.angle_unit,
        next_id=earlier.first_new_id if earlier else 0,
    )  # fmt: skip
    model = publish(blank, recording, places, fits, settings)
    if earlier and model.evidence:
        return replace(model, evidence=replace(model.evidence, fates=earlier.fates(model)))
    return model


def _empty_grid(front: FrontEnd) -> Grid:
    covariance = front.emg.T @ front.emg / np.float32(np.count_nonzero(front.usable))
    spatial = np.eye(len(front.channels), dtype=np.float32)
    return Grid(front.name, front.channels, covariance, spatial, np.zeros(1, np.int64), front.sos, ())


def _choose_recipe(recording: Recording, settings: Settings, spikes: GivenSpikes | None) -> Recipe:
    if spikes is None:
        return partial(paper.fit if settings.recipe == "paper" else default.fit, seed=settings.seed)
    if settings.recipe == "paper":
        raise InputError("The paper's recipe cannot start from given spikes. Leave out --recipe paper.")
    trains = as_frames(recording, list(spikes.values() if isinstance(spikes, Mapping) else spikes))
    ids = checked_ids(spikes) if isinstance(spikes, Mapping) else None
    return partial(default.refit, trains=trains, ids=ids)
