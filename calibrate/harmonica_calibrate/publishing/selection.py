"""Decides which candidates are published, and assembles the model."""

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from harmonica_calibrate.contracts import Candidate, Fit, quality_bins
from harmonica_calibrate.numerics.onsets import lead_frames
from harmonica_calibrate.preparing.front_end import FrontEnd
from harmonica_calibrate.publishing import measures
from harmonica_calibrate.publishing.angle_warnings import angle_warnings
from harmonica_calibrate.publishing.evidence import gather_evidence, unit_evidence
from harmonica_calibrate.publishing.pruning import drop_idle_velocities
from harmonica_calibrate.publishing.tracing import Trace, trace_units
from harmonica_calibrate.settings import Settings
from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.errors import InputError
from harmonica_rt.evidence import Rejection, UnitEvidence
from harmonica_rt.model import Axis, Grid, Model, Quality, Unit
from harmonica_rt.recording import Recording
from harmonica_rt.scoring.agreement import is_duplicate

LEAST_SPIKES = 15
HIGHEST_RATE_HZ = 50.0
LEAST_INTERVAL_VARIATION = 0.03  # mains and machines are steadier than any motor neuron
_UNNAMED = -1


@dataclass(frozen=True, eq=False)
class _Contender:
    grid: int
    unit: Unit
    trace: Trace
    static_source: Floats


def publish(
    blank: Model, recording: Recording, places: Floats, fits: list[tuple[FrontEnd, Fit]], settings: Settings
) -> Model:
    """`blank` with the grids, units and evidence of these fits. New units are numbered best first."""
    rate_hz, bins = blank.rate_hz / blank.decimation, quality_bins(places)
    grids = [draft_grid(front, fit) for front, fit in fits]
    components = [front.emg @ fit.spatial for front, fit in fits]
    contenders = [
        _Contender(index, *each)
        for index, grid in enumerate(grids)
        if grid.units
        for each in zip(
            grid.units,
            trace_units(grid, blank.axes, components[index], places),
            _uncompensated_sources(grid, blank.axes, components[index], places),
            strict=True,
        )
    ]

    kept: list[_Contender] = []
    new_ids = count(blank.next_id)
    rejections: list[Rejection] = []
    # Of a unit that two grids see, the copy that has an id goes first, or the id would be lost.
    for each in sorted(contenders, key=lambda each: (each.unit.id == _UNNAMED, -each.unit.quality.f1)):
        unit = each.unit
        if not (reason := _objection(each, kept, settings.min_quality, rate_hz)):
            unit = _measured(unit, each.trace, components[each.grid], bins, rate_hz)
            if unit.quality.delay_ms > (settings.max_delay_ms or np.inf):
                reason = f"delay over {settings.max_delay_ms:g} ms"
        if reason:
            rejections.append(
                Rejection(grids[each.grid].name, reason, len(each.trace.peaks), each.unit.quality.f1)
            )
        else:
            kept.append(replace(each, unit=replace(unit, id=next(new_ids)) if unit.id == _UNNAMED else unit))
    kept.sort(key=lambda each: -each.unit.quality.f1)
    checks = [fit.angle_check for _, fit in fits if fit.angle_check]
    doubts = angle_warnings(checks, rate_hz, recording.angle_offset_s)
    if not kept:
        raise InputError(" ".join([_no_unit_message(rejections, settings.min_quality), *doubts]))

    shown: list[UnitEvidence] = [
        unit_evidence(each.unit, each.trace, each.static_source, fits[each.grid][0], bins, blank)
        for each in kept
    ]
    grids = [
        replace(grid, units=tuple(k.unit for k in kept if k.grid == index))
        for index, grid in enumerate(grids)
    ]
    model = drop_idle_velocities(
        replace(blank, grids=tuple(grid for grid in grids if grid.units), next_id=next(new_ids))
    )
    evidence = gather_evidence(model, recording, places, [front for front, _ in fits], shown, rejections)
    return replace(model, evidence=replace(evidence, warnings=(*doubts, *evidence.warnings)))


def draft_grid(front: FrontEnd, fit: Fit) -> Grid:
    covariance = front.emg.T @ front.emg / np.float32(np.count_nonzero(front.usable))
    units = tuple(map(_draft_unit, fit.candidates))
    return Grid(
        front.name, front.channels, covariance, fit.spatial, fit.lags, front.sos, units,
        fit.peelers, fit.peel_delay_frames, fit.memory,
    )  # fmt: skip


def _draft_unit(found: Candidate) -> Unit:
    quality = Quality(found.f1, found.f1_by_angle, found.held_out, np.nan, np.nan, np.nan, np.nan, 0, np.nan)
    unit_id = _UNNAMED if found.id is None else found.id
    return Unit(
        found.separator,
        found.compensator,
        found.gains,
        found.detector,
        unit_id,
        quality,
        found.echo,
        found.origin,
    )


def _uncompensated_sources(
    grid: Grid, axes: tuple[Axis, ...], components: Floats, places: Floats
) -> list[Floats]:
    """Each separator alone, at a constant scale, on the unpeeled signal, timed as the unit's own source."""

    def alone(unit: Unit) -> Unit:
        height = np.full_like(unit.detector.height, np.median(unit.detector.height))
        still = replace(unit, compensator=unit.compensator[:0], gains=unit.gains[..., :0], echo=None)
        return replace(still, detector=replace(unit.detector, height=height))

    traces = trace_units(replace(grid, units=tuple(map(alone, grid.units))), axes, components, places)
    delays = [grid.peel_delay_frames if unit.echo else 0 for unit in grid.units]
    return [
        np.pad(each.source, (delay, 0))[: len(places)] for each, delay in zip(traces, delays, strict=True)
    ]


def _objection(each: _Contender, kept: list[_Contender], min_quality: float, rate_hz: float) -> str:
    peaks = each.trace.peaks
    if len(peaks) < LEAST_SPIKES:
        return f"fewer than {LEAST_SPIKES} spikes"
    for other in kept:
        if each.unit.id == other.unit.id or is_duplicate(peaks, other.trace.peaks, rate_hz):
            return f"duplicate of unit {other.unit.id}"
    if not each.unit.quality.f1 >= min_quality:
        return f"estimated F1 under {min_quality:g}"
    firing_hz, variation = measures.rate_and_variation(peaks, rate_hz)
    if firing_hz > HIGHEST_RATE_HZ:
        return f"fires at {firing_hz:.0f} Hz, faster than one motor unit"
    if variation < LEAST_INTERVAL_VARIATION:
        return "as regular as a machine"
    return ""


def _measured(unit: Unit, trace: Trace, components: Floats, bins: Ints, rate_hz: float) -> Unit:
    lead = unit.detector.lead_frames or lead_frames(components, trace.peaks, rate_hz)
    confirm = unit.detector.confirm_frames
    floor = measures.energy_floor(components, trace.peaks + confirm, lead + confirm, bins[trace.peaks])
    firing_hz, variation = measures.rate_and_variation(trace.peaks, rate_hz)
    quality = replace(
        unit.quality,
        silhouette=measures.silhouette(trace, unit.detector.refractory_frames),
        pnr_db=measures.pulse_to_noise_db(trace),
        rate_hz=firing_hz,
        isi_cv=variation,
        spike_count=len(trace.peaks),
        delay_ms=1000 * (lead + confirm) / rate_hz,
    )
    return replace(
        unit, detector=replace(unit.detector, lead_frames=lead, energy_floor=floor), quality=quality
    )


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
