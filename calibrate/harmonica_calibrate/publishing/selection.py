"""Decides which candidates are published, and assembles the model."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import count, product

from harmonica_calibrate.contracts import GridFit, quality_bins
from harmonica_calibrate.numerics.sharing import shared_map
from harmonica_calibrate.preparing.front_end import FrontEnd
from harmonica_calibrate.preparing.stretches import Stretch
from harmonica_calibrate.publishing import measures
from harmonica_calibrate.publishing.angle_warnings import angle_warnings
from harmonica_calibrate.publishing.candidates import LEAST_PUBLISHED_SPIKES, Candidate, read_stretch
from harmonica_calibrate.publishing.effort_warnings import effort_warnings
from harmonica_calibrate.publishing.evidence import gather_evidence, unit_evidence
from harmonica_calibrate.publishing.levels import assemble_grid
from harmonica_calibrate.publishing.linking import LinkedUnit, link_levels, outdone_level
from harmonica_calibrate.publishing.pruning import drop_idle_velocities
from harmonica_calibrate.settings import Settings
from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.errors import InputError
from harmonica_rt.model import NO_ID, GridTemplate, Level, Model, MotorUnit
from harmonica_rt.model_parts.evidence import Evidence, Rejection
from harmonica_rt.recording import Recording
from harmonica_rt.scoring.agreement import is_duplicate

NO_UNITS = "This model holds no units, so it gives no spikes, and its outputs follow the amplitude alone."

Published = dict[Candidate, MotorUnit]


def publish(
    blank: Model,
    recording: Recording,
    places: Floats,
    fits: Mapping[FrontEnd, GridFit],
    settings: Settings,
    warnings: Sequence[str],
    *,
    keeps_all_grids: bool,
) -> Model:
    """`blank` with the grids, units and evidence of these fits. New units are numbered best first.

    With `keeps_all_grids`, one with no unit stays for the sake of outputs, and there need be no unit at all.
    """
    selection, rate_hz = Selection(blank, places, fits, settings, {}), blank.rate_hz / blank.decimation
    checks = [each.angle_check for fit in fits.values() for each in fit.levels if each.angle_check]
    doubts = [*warnings, *angle_warnings(checks, rate_hz, recording.angle_offset_s)]
    if not selection.ids:
        why = _no_unit_message(selection.rejections, settings.min_quality)
        if not keeps_all_grids:
            raise InputError(" ".join([why, *doubts]))
        blank, doubts = replace(blank, axes=()), [f"{NO_UNITS} {why}", *doubts]
    grids = []
    for front, fit in fits.items():
        if levels := selection.levels(front):
            grid = assemble_grid(front, levels, selection.firing(front), blank, places)
            grids.append(replace(grid, templates=selection.templates(front), basis=fit.basis))
        elif keeps_all_grids:
            grids.append(front.without_units())
        doubts += effort_warnings(front, selection.stretches, recording.asked_efforts, rate_hz)
    model = drop_idle_velocities(replace(blank, grids=tuple(grids), next_id=selection.next_id))
    return replace(model, evidence=selection.evidence(model, recording, doubts))


class Selection:
    """The units of `earlier`, by id, are published even where they did not fire."""

    def __init__(
        self,
        blank: Model,
        places: Floats,
        fits: Mapping[FrontEnd, GridFit],
        settings: Settings,
        earlier: Mapping[int, MotorUnit],
    ) -> None:
        self._blank, self._places, self._fits, self._bins = blank, places, fits, quality_bins(places)
        self._fronts: dict[LinkedUnit, FrontEnd] = {}
        self.rejections: list[Rejection] = []
        self._earlier = earlier
        rate_hz = blank.rate_hz / blank.decimation
        for front, fit in fits.items():
            linked, faults = _sound_units(front, fit, blank, places, settings, earlier)
            self.rejections += [
                _rejection(front, each, fault)
                for each, fault in faults.items()
                if fault and not each.is_recruit
            ]
            self._fronts |= dict.fromkeys(linked, front)

        self.ids: dict[LinkedUnit, int] = {}
        new_ids = count(blank.next_id)
        # Of a unit that two grids see, the copy that has an id goes first, or the id would be lost.
        for unit in sorted(self._fronts, key=lambda unit: (unit.id == NO_ID, -unit.f1)):
            if (original := _original_of(unit, self.ids, rate_hz)) is None:
                self.ids[unit] = next(new_ids) if unit.id == NO_ID else unit.id
            else:
                reason = f"duplicate of unit {original}"
                self.rejections += [_rejection(self._fronts[unit], each, reason) for each in unit.candidates]
        self.rejections.sort(key=lambda each: -each.f1)
        self.next_id = next(new_ids)
        self.stretches = {each.stretch for unit in self.ids for each in unit.candidates}
        self._published = {
            unit: _as_published(unit, unit_id, self._bins, rate_hz, earlier)
            for unit, unit_id in self.ids.items()
        }

    def levels(self, front: FrontEnd) -> dict[Stretch, Level]:
        """One that has no unit is left out, and the next one takes its efforts."""
        published = {each.unit: unit for levels in self._published.values() for each, unit in levels.items()}
        fitted = zip(front.stretches, self._fits[front].levels, strict=True)
        return {
            stretch: fit.level.publishing(published) for stretch, fit in fitted if stretch in self.stretches
        }

    def firing(self, front: FrontEnd) -> dict[Stretch, set[int]]:
        return {
            each: {self.ids[unit] for unit in self.ids if each in unit.fires_in} for each in front.stretches
        }

    def templates(self, front: FrontEnd) -> tuple[GridTemplate, ...]:
        """An earlier model's are kept while they have an id, since one of its levels may still read them."""
        fit = self._fits[front]
        ids = {unit.key: self.ids[unit] for unit in self.ids if self._fronts[unit] is front}
        seen = {key for level in fit.levels for key in level.keys}
        return tuple(
            replace(each, id=ids.get(key, each.id if each.id in self._earlier else NO_ID))
            for key, each in fit.templates.items()
            if key in seen or each.id in self._earlier
        )

    def evidence(self, model: Model, recording: Recording, warnings: Sequence[str]) -> Evidence:
        shown = [
            unit_evidence(
                {each: levels[each] for each in unit.candidates},
                self._fronts[unit].channels,
                self._bins,
                self._blank,
            )
            for unit, levels in self._published.items()
            if unit.candidates
        ]
        fronts = [front.only(self.stretches) for front in self._fits]
        evidence = gather_evidence(model, recording, self._places, fronts, shown, self.rejections)
        return replace(evidence, warnings=(*warnings, *evidence.warnings))


def _sound_units(
    front: FrontEnd, fit: GridFit, blank: Model, places: Floats, settings: Settings, vouched: Collection[int]
) -> tuple[list[LinkedUnit], dict[Candidate, str]]:
    """And what is wrong with each candidate, if anything."""
    levels = shared_map(
        lambda each: read_stretch(*each, blank.axes, places), zip(front.stretches, fit.levels, strict=True)
    )
    faults = {
        each: each.fault(settings, blank.rate_hz / blank.decimation) for level in levels for each in level
    }

    def linked() -> list[LinkedUnit]:
        return link_levels(faults, [each for each, fault in faults.items() if not fault], vouched)

    outdone = outdone_level(front.stretches, linked())
    for each, fault in faults.items():
        if each.stretch is outdone:
            faults[each] = fault or "the next level reads its effort better"
    return linked(), faults


def _rejection(front: FrontEnd, each: Candidate, reason: str) -> Rejection:
    return Rejection(front.name, reason, len(each.peaks), each.unit.quality.f1)


def _original_of(unit: LinkedUnit, ids: Mapping[LinkedUnit, int], rate_hz: float) -> int | None:
    """The id of the unit that this one is a copy of."""
    for other, other_id in ids.items():
        pairs = product(unit.candidates, other.candidates)
        if unit.id == other_id or any(is_duplicate(one.peaks, two.peaks, rate_hz) for one, two in pairs):
            return other_id
    return None


def _as_published(
    unit: LinkedUnit, unit_id: int, bins: Ints, rate_hz: float, earlier: Mapping[int, MotorUnit]
) -> Published:
    """All levels time a discharge as the latest does, so that none has more delay than it was fitted to."""
    latest = max(each.lateness_frames for each in unit.candidates or unit.recruits)

    def timed(each: Candidate) -> MotorUnit:
        lead_frames = max(each.unit.lead_frames + min(each.lateness_frames - latest, 0), 0)
        return replace(each.unit, id=unit_id, lead_frames=lead_frames)

    seen = {
        each: measures.measured(timed(each), each.trace, each.stretch, each.level, bins, rate_hz)
        for each in unit.candidates
    }
    vouching = seen[unit.candidates[0]] if seen else earlier[unit_id]
    return seen | {each: measures.borrowed(timed(each), vouching, rate_hz) for each in unit.recruits}


def _no_unit_message(rejections: list[Rejection], min_quality: float) -> str:
    mend = "Check the electrodes, and record again at a lower, steady effort"
    if late := next((each.reason for each in rejections if each.reason.startswith("delay")), ""):
        return f"Each motor unit that is good enough has a {late}. Raise --max-delay-ms."
    poor = [
        each.f1 for each in rejections if each.f1 < min_quality and each.spike_count >= LEAST_PUBLISHED_SPIKES
    ]
    if not poor:
        return f"No motor unit was found. {mend}."
    return (
        f"No motor unit was found with an estimated F1 of {min_quality:g}; the best had {max(poor):.2f}. "
        f"{mend}, or lower --min-quality."
    )
