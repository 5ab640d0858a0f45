"""Decides which candidates are published, and assembles the model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from harmonica_calibrate.contracts import Fit, quality_bins
from harmonica_calibrate.preparing.front_end import FrontEnd
from harmonica_calibrate.publishing import measures
from harmonica_calibrate.publishing.angle_warnings import angle_warnings
from harmonica_calibrate.publishing.evidence import gather_evidence, unit_evidence
from harmonica_calibrate.publishing.pruning import drop_idle_velocities
from harmonica_calibrate.publishing.tracing import Trace, trace_units
from harmonica_calibrate.settings import Settings
from harmonica_rt.arrays import Floats
from harmonica_rt.errors import InputError
from harmonica_rt.evidence import Rejection
from harmonica_rt.model import NO_ID, Model, MotorUnit
from harmonica_rt.recording import Recording
from harmonica_rt.scoring.agreement import is_duplicate

LEAST_SPIKES = 15
HIGHEST_RATE_HZ = 50.0
LEAST_INTERVAL_VARIATION = 0.03  # mains and machines are steadier than any motor neuron


@dataclass(frozen=True, eq=False)
class _Candidate:
    front: FrontEnd
    unit: MotorUnit
    trace: Trace


def publish(
    blank: Model, recording: Recording, places: Floats, fits: Mapping[FrontEnd, Fit], settings: Settings
) -> Model:
    """`blank` with the grids, units and evidence of these fits. New units are numbered best first."""
    rate_hz, bins = blank.rate_hz / blank.decimation, quality_bins(places)
    components = {front: front.emg @ fit.grid.spatial for front, fit in fits.items()}
    candidates = [
        _Candidate(front, unit, trace)
        for front, fit in fits.items()
        for unit, trace in trace_units(fit.grid, blank.axes, components[front], places).items()
    ]
    kept: dict[_Candidate, MotorUnit] = {}  # each with its unit as it is published
    new_ids = count(blank.next_id)
    rejections = []
    # Of a unit that two grids see, the copy that has an id goes first, or the id would be lost.
    for each in sorted(candidates, key=lambda each: (each.unit.id == NO_ID, -each.unit.quality.f1)):
        if reason := _reason_to_reject(each, kept, settings, rate_hz):
            rejections.append(Rejection(each.front.name, reason, len(each.trace.peaks), each.unit.quality.f1))
        else:
            unit = measures.measured(each.unit, each.trace, components[each.front], bins, rate_hz)
            kept[each] = replace(unit, id=next(new_ids)) if unit.id == NO_ID else unit
    checks = [fit.angle_check for fit in fits.values() if fit.angle_check]
    doubts = angle_warnings(checks, rate_hz, recording.angle_offset_s)
    if not kept:
        raise InputError(" ".join([_no_unit_message(rejections, settings.min_quality), *doubts]))

    published = {each.unit: unit for each, unit in kept.items()}
    grids = (fit.grid.publishing(published) for fit in fits.values())
    model = replace(blank, grids=tuple(grid for grid in grids if grid.units), next_id=next(new_ids))
    model = drop_idle_velocities(model)
    shown = [unit_evidence(unit, each.trace, each.front, bins, blank) for each, unit in kept.items()]
    evidence = gather_evidence(model, recording, places, list(fits), shown, rejections)
    return replace(model, evidence=replace(evidence, warnings=(*doubts, *evidence.warnings)))


def _reason_to_reject(
    each: _Candidate, kept: Mapping[_Candidate, MotorUnit], settings: Settings, rate_hz: float
) -> str:
    peaks = each.trace.peaks
    if len(peaks) < LEAST_SPIKES:
        return f"fewer than {LEAST_SPIKES} spikes"
    for other, unit in kept.items():
        if each.unit.id == unit.id or is_duplicate(peaks, other.trace.peaks, rate_hz):
            return f"duplicate of unit {unit.id}"
    if not each.unit.quality.f1 >= settings.min_quality:
        return f"estimated F1 under {settings.min_quality:g}"
    firing_hz, variation = measures.rate_and_variation(peaks, rate_hz)
    if firing_hz > HIGHEST_RATE_HZ:
        return f"fires at {firing_hz:.0f} Hz, faster than one motor unit"
    if variation < LEAST_INTERVAL_VARIATION:
        return "as regular as a machine"
    if 1000 * each.unit.delay_frames / rate_hz > (settings.max_delay_ms or np.inf):
        return f"delay over {settings.max_delay_ms:g} ms"
    return ""


def _no_unit_message(rejections: list[Rejection], min_quality: float) -> str:
    mend = "Check the electrodes, and record again at a lower, steady effort"
    if late := next((each.reason for each in rejections if each.reason.startswith("delay")), ""):
        return f"Each motor unit that is good enough has a {late}. Raise --max-delay-ms."
    poor = [each.f1 for each in rejections if each.f1 < min_quality and each.spike_count >= LEAST_SPIKES]
    if not poor:
        return f"No motor unit was found. {mend}."
    return (
        f"No motor unit was found with an estimated F1 of {min_quality:g}; the best had {max(poor):.2f}. "
        f"{mend}, or lower --min-quality."
    )
