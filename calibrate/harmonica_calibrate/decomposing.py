"""From whole trials to their units' spike trains, with no limit on the delay."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import NamedTuple, cast

import numpy as np
import torch

from harmonica_calibrate.contracts import GridFit, Heritage, Progress
from harmonica_calibrate.default.found import FoundLevel
from harmonica_calibrate.default.recipe import DefaultRecipe, GivenTrains
from harmonica_calibrate.default.whole.identity import recognise
from harmonica_calibrate.default.whole.passes import Followed, follow_found, follow_given
from harmonica_calibrate.devices import describe, run_on_device
from harmonica_calibrate.inheriting.ancestry import Ancestry
from harmonica_calibrate.inheriting.earlier_model import ancestry_of
from harmonica_calibrate.level_fitter import LevelFitter
from harmonica_calibrate.preparation import prepare
from harmonica_calibrate.preparing.checks import Grids, as_frames, check_recording, checked_ids
from harmonica_calibrate.preparing.front_end import FrontEnd, Leveling, whole_stretch
from harmonica_calibrate.preparing.layouts import borne_out
from harmonica_calibrate.preparing.targets import without_glitches
from harmonica_calibrate.publishing.candidates import LEAST_PUBLISHED_SPIKES, rhythm_fault
from harmonica_calibrate.settings import Settings
from harmonica_rt.arrays import Ints
from harmonica_rt.errors import InputError
from harmonica_rt.model import NO_ID, Axis, Model
from harmonica_rt.model_parts.frames import choose_decimation, to_samples
from harmonica_rt.physiology.decomposition import Decomposition, Train
from harmonica_rt.physiology.measures import spans_of
from harmonica_rt.recording import Recording
from harmonica_rt.scoring.agreement import is_duplicate

EDGE_FRAMES = 200  # at either end of any recording, where filters settle and nobody need be told


def decompose(
    recordings: Iterable[Recording],
    settings: Settings | None = None,
    *,
    grids: Grids | None = None,
    spikes: Mapping[int, Ints] | None = None,
    progress: Progress | None = None,
    start_from: Model | None = None,
) -> list[Decomposition]:
    """The best trains for the whole of each trial. A unit has one id in all, and in the model `start_from`.

    `grids` and `progress` are as for `calibrate`. `spikes` are one trial's edited trains, in samples and by
    id, which are taken as they are.
    """
    if isinstance(recordings, Recording):
        raise InputError("`decompose` takes a list of recordings. Give one as [recording].")
    series = Series(settings or Settings(), start_from)
    return [series.decompose(each, grids, spikes, progress) for each in recordings]


class _Grid(NamedTuple):
    front: FrontEnd
    levels: list[FoundLevel]
    units: list[Followed]


class Series:
    """Trials that are decomposed one after the other, each from the templates of those before."""

    def __init__(self, settings: Settings, start_from: Model | None = None) -> None:
        if settings.recipe != "default" or settings.conditioning == "time":
            raise InputError(
                "Decomposing takes neither the paper's recipe nor filters over time. Leave that out."
            )
        self._settings, self._ancestry = settings, ancestry_of(start_from) if start_from else None

    def decompose(
        self,
        recording: Recording,
        grids: Grids | None,
        spikes: Mapping[int, Ints] | None,
        progress: Progress | None,
    ) -> Decomposition:
        if spikes is not None and self._ancestry:
            raise InputError("Edited trains keep their own ids, so they go with one trial and no --from.")
        check_recording(recording)
        spikes = spikes and {unit: train for unit, train in spikes.items() if len(train)}
        work = partial(self._decompose, recording, grids, spikes, progress)
        decomposition, self._ancestry = run_on_device(self._settings.device, work)
        return decomposition

    def _decompose(
        self,
        recording: Recording,
        grids: Grids | None,
        spikes: Mapping[int, Ints] | None,
        progress: Progress | None,
        device: torch.device,
    ) -> tuple[Decomposition, Ancestry]:
        logging.getLogger(__name__).info("Computing on %s.", describe(device))
        settings, earlier = self._settings, self._ancestry
        given = (
            None
            if spikes is None
            else GivenTrains(as_frames(recording, [*spikes.values()]), checked_ids(spikes))
        )
        fitter = LevelFitter(
            given or DefaultRecipe(settings.seed), settings, recording.rate_hz, device, progress=progress
        )
        recording, fitter, fronts, condition = prepare(
            without_glitches(recording), fitter, grids, earlier, Leveling()
        )
        condition, _, tested = fitter.with_pose(fronts, condition, None)

        def follow(front: FrontEnd) -> _Grid:
            levels = cast(list[FoundLevel], [*fitter.search_all(front, condition, tested).values()])
            places = np.nan_to_num(condition.places, nan=0.5)
            signal = fitter.signal(whole_stretch(recording, front), condition.axes, places, None)
            if given:
                return _Grid(front, levels, follow_given(signal, levels, given.trains))
            return _Grid(
                front, levels, follow_found(signal, levels, settings.seed, partial(fitter.report, front))
            )

        followed = list(map(follow, fronts))
        if spikes is None:
            units, warnings, heritages, next_id = self._found_units(recording, followed, condition.axes)
        else:
            units, warnings, heritages, next_id = _edited_units(recording, followed, spikes), [], [], 0
        layout, doubts = borne_out(recording.layout, fronts)
        channels = {front.name: front.channels for front in fronts}
        decomposition = Decomposition(
            replace(recording, layout=layout), channels, tuple(sorted(units, key=lambda each: each.id)),
            (*warnings, *doubts, *_channel_warnings(fronts)),
        )  # fmt: skip
        return decomposition, Ancestry(
            "the trial before", recording.rate_hz, recording.emg.shape[1],
            choose_decimation(recording.rate_hz), recording.emg_unit, recording.angle_unit,
            earlier.grids if earlier else None, heritages, next_id,
        )  # fmt: skip

    def _found_units(
        self, recording: Recording, grids: Sequence[_Grid], axes: tuple[Axis, ...]
    ) -> tuple[list[Train], list[str], list[tuple[Ints, Heritage]], int]:
        """And warnings, the templates to hand on, and the next id. New ids go by recruitment."""
        earlier, least = self._ancestry, self._settings.min_quality
        sound = _sound(grids, least, recording.rate_hz / choose_decimation(recording.rate_hz))
        if not sound:
            raise InputError(
                f"No motor unit could be followed with an accuracy of {least:g}. Check the electrodes and "
                "the EMG's columns, or lower --min-quality."
            )
        new_ids, trains, heritages = count(earlier.next_id if earlier else 0), [], []
        for grid in grids:
            units = sorted((each for each in grid.units if each in sound), key=lambda each: each.spikes[0])
            fit = recognise(grid.levels, units) if units else GridFit(())
            ids = {key: each.id for key, each in fit.templates.items() if each.id != NO_ID}
            ids |= {key: next(new_ids) for key in range(len(units)) if key not in ids}
            trains += [_as_train(each, ids[key], grid.front, recording) for key, each in enumerate(units)]
            inherited = earlier.heritage(grid.front, recording) if earlier else None
            templates = tuple(each for each in fit.named(ids).templates.values() if each.id != NO_ID)
            if heritage := Heritage(templates, np.asarray(fit.basis), axes) if templates else inherited:
                heritages.append((grid.front.channels, heritage))
        warnings = []
        if poor := [each.accuracy for grid in grids for each in grid.units if each.accuracy < least]:
            warnings.append(
                f"{len(poor)} further train(s) were left out, with accuracies of up to {max(poor):.2f}. "
                "A lower --min-quality keeps them."
            )
        if earlier and all(each.id >= earlier.next_id for each in trains):
            warnings.append(
                f"No unit of {earlier.name} was recognised, so all ids are new. Is it the same muscle?"
            )
        return trains, warnings, heritages, next(new_ids)


def _sound(grids: Sequence[_Grid], least_accuracy: float, frame_rate_hz: float) -> list[Followed]:
    """Of a unit that two grids see, the better train."""
    sound: list[Followed] = []
    for unit in sorted((each for grid in grids for each in grid.units), key=lambda each: -each.accuracy):
        is_good = unit.accuracy >= least_accuracy and len(unit.spikes) >= LEAST_PUBLISHED_SPIKES
        is_known = any(is_duplicate(unit.spikes, each.spikes, frame_rate_hz) for each in sound)
        if is_good and not is_known and not rhythm_fault(unit.spikes, frame_rate_hz):
            sound.append(unit)
    return sound


def _edited_units(recording: Recording, grids: Sequence[_Grid], spikes: Mapping[int, Ints]) -> list[Train]:
    """Each is shown on the grid that reads it best."""
    trains = []
    for place, (unit_id, samples) in enumerate(spikes.items()):
        grid = max(grids, key=lambda each: each.units[place].accuracy)
        train, kept = _as_train(grid.units[place], int(unit_id), grid.front, recording), np.unique(samples)
        trains.append(replace(train, samples=kept, trusted=np.ones(len(kept), bool)))
    return trains


def _as_train(unit: Followed, unit_id: int, front: FrontEnd, recording: Recording) -> Train:
    decimation, (samples, channels) = choose_decimation(recording.rate_hz), recording.emg.shape
    muap = np.full((len(unit.muap), channels), np.nan, np.float32)
    muap[:, front.channels] = unit.muap
    spans = spans_of(unit.unreadable)
    spans = spans[(spans[:, 1] > EDGE_FRAMES) & (spans[:, 0] < len(unit.source) - EDGE_FRAMES)]
    source = np.interp(np.arange(samples), to_samples(np.arange(len(unit.source)), decimation), unit.source)
    return Train(
        unit_id, front.name, to_samples(unit.spikes, decimation), ~unit.unreadable[unit.spikes],
        source.astype(np.float32), unit.accuracy, to_samples(spans, decimation).clip(max=samples), muap,
    )  # fmt: skip


def _channel_warnings(fronts: Sequence[FrontEnd]) -> list[str]:
    faults = ", ".join(f"{bad.channel} ({bad.fault})" for front in fronts for bad in front.bad_channels)
    return [f"Bad channels were left out: {faults}."] if faults else []
