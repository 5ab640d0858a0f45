"""New levels from what was gathered, and the models that they make together with the old ones."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harmonica_calibrate.contracts import GridFit
from harmonica_calibrate.inheriting.earlier_model import fates, first_new_id
from harmonica_calibrate.level_fitter import LevelFitter
from harmonica_calibrate.preparing.conditioning import Condition
from harmonica_calibrate.preparing.front_end import FrontEnd
from harmonica_calibrate.preparing.stretches import Stretch
from harmonica_calibrate.publishing.evidence import unseen_evidence
from harmonica_calibrate.publishing.selection import Selection
from harmonica_calibrate.refining.gathering import Gatherer, Visits
from harmonica_calibrate.refining.ladder import Refit, Rung
from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.errors import InputError
from harmonica_rt.model import NO_ID, Grid, Model
from harmonica_rt.model_parts.evidence import Evidence
from harmonica_rt.recording import Recording


class _GridWork(NamedTuple):
    gatherer: Gatherer
    visits: Mapping[Rung, Visits]
    front: FrontEnd  # with a stretch for each of those

    @staticmethod
    def of(grid: Grid, gatherer: Gatherer, visits: Mapping[Rung, Visits], timeline: Ints) -> "_GridWork":
        stretches = (
            Stretch(timeline.searchsorted(each.frames), each.emg, each.usable) for each in visits.values()
        )
        front = FrontEnd(grid.name, grid.channels, (), grid.sos, 0.0, tuple(stretches), np.zeros(0))
        return _GridWork(gatherer, visits, front)

    @property
    def stretches(self) -> dict[Rung, Stretch]:
        return dict(zip(self.visits, self.front.stretches, strict=True))

    def fit(self, fitter: LevelFitter, condition: Condition) -> GridFit:
        heritages = {stretch: self.gatherer.heritage_for(rung) for rung, stretch in self.stretches.items()}
        return replace(fitter, heritages=heritages).fit(self.front, condition, {})

    def refits(self, selection: Selection) -> Iterator[tuple[Rung, Refit]]:
        levels, firing = selection.levels(self.front), selection.firing(self.front)
        for rung, stretch in self.stretches.items():
            if stretch in levels:
                _, emg, usable, places = self.visits[rung]
                yield rung, Refit(levels[stretch], firing[stretch], emg[usable], places[usable])


class Candidate:
    def __init__(self, old: Model, gatherers: Mapping[int, Gatherer], fitter: LevelFitter) -> None:
        """The gatherers are by their grid's place in the model."""
        works, places = _on_one_timeline(old, gatherers)
        fits = {each.front: each.fit(fitter, Condition(old.axes, places)) for each in works.values()}
        self._old, self._fits = old, {front: fit for front, fit in fits.items() if fit.likenesses}
        if not self._fits:
            raise InputError(
                "The recordings do not show this model's units. If the grid has been put on again, use "
                "`calibrate --from`, and for another muscle `calibrate`."
            )
        self._works = {index: each for index, each in works.items() if each.front in self._fits}
        blank, vouched = replace(old, next_id=first_new_id(old)), {unit.id: unit for unit in old.units}
        self._selection = Selection(blank, places, self._fits, fitter.settings, vouched)
        self._evidence = self._selection.evidence(blank, _along(old, places), [])
        self.refits = dict(pair for each in self._works.values() for pair in each.refits(self._selection))

    def model(self, rungs: Collection[Rung]) -> Model:
        """With new levels on these rungs alone. The templates always take in what was learnt."""
        grids = list(self._old.grids)
        for index, (gatherer, _, front) in self._works.items():
            grid = gatherer.ladder.with_refits({rung: self.refits[rung] for rung in rungs})
            ids = {unit.id for unit in grid.units}
            templates = (
                each if each.id in ids else replace(each, id=NO_ID)
                for each in self._selection.templates(front)
            )
            grids[index] = replace(grid, templates=tuple(templates), basis=self._fits[front].basis)
        model = replace(self._old, grids=tuple(grids), next_id=self._selection.next_id)
        return replace(model, evidence=self._evidence_of(model))

    def _evidence_of(self, model: Model) -> Evidence:
        old, new = self._old.evidence, self._evidence
        if old:
            new = replace(new, bad_channels=old.bad_channels, hum_hz=old.hum_hz, outputs=old.outputs)
        shown = {each.id: each for each in new.units}
        earlier = {each.id: each for each in old.units} if old else {}
        units = (
            shown.get(unit.id) or unseen_evidence(unit.id, earlier.get(unit.id), len(new.angle), model)
            for unit in model.units
        )
        return replace(new, units=tuple(units), fates=fates(self._old, model, [*self._fits.values()]))


def _on_one_timeline(model: Model, gatherers: Mapping[int, Gatherer]) -> tuple[dict[int, _GridWork], Floats]:
    """The latest frames of all levels and grids end to end, as the report shows them, and their places."""
    latest = {index: visits for index, each in gatherers.items() if (visits := each.latest())}
    if not latest:
        raise InputError(_too_little(gatherers.values()))
    every = [each for visits in latest.values() for each in visits.values()]
    timeline, rows = np.unique(np.concatenate([each.frames for each in every]), return_index=True)
    works = {
        at: _GridWork.of(model.grids[at], gatherers[at], visits, timeline) for at, visits in latest.items()
    }
    return works, np.concatenate([each.places for each in every])[rows]


def _along(model: Model, places: Floats) -> Recording:
    """A recording of the angles alone."""
    samples = np.arange(round(len(places) * model.decimation))
    at_samples = places[(samples / model.decimation).astype(np.int64)]
    angles = [axis.low + at_samples[:, axis.dof] * (axis.high - axis.low) for axis in model.angle_axes]
    return Recording(
        np.zeros((len(samples), 0), np.float32), model.rate_hz, np.column_stack(angles) if angles else None
    )


def _too_little(gatherers: Collection[Gatherer]) -> str:
    faults = [fault for each in gatherers for fault in each.faults.items()]
    cause, frames = max(faults, key=lambda each: each[1])
    sound = sum(each.sound_frames.total() for each in gatherers)
    why = f" Most of it had the fault `{cause}`, which `decode --events` explains." if frames > sound else ""
    return (
        f"The recordings have too little sound EMG at any one effort.{why} "
        "Record 20 s or more of use, up to the calibration's effort."
    )
