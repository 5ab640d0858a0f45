"""Runs fitted filters over their calibration recording, through the live path's own code."""

from dataclasses import dataclass, replace

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.decoding.whole_arrays import separate
from harmonica_rt.model import Axis, Filter, Level, MotorUnit


@dataclass(frozen=True, eq=False)
class Trace:
    source: Floats  # (frames,)
    peaks: Ints  # the frames at which its spikes peak
    static_source: Floats  # of the separator alone, on the signal itself, and timed as the source


def trace_units(
    level: Level, axes: tuple[Axis, ...], components: Floats, places: Floats
) -> dict[MotorUnit, Trace]:
    units = level.motor_units
    if not units:
        return {}
    static = [MotorUnit(unit.id, unit.quality, _uncompensated(unit.output)) for unit in units]
    sources, scores = separate(level, axes, [*units, *static], components, places)
    sources = np.nan_to_num(sources)
    traces = {}
    for column, unit in enumerate(units):
        peaks = np.flatnonzero(scores[:, column]) - unit.output.detector.confirm_frames
        delay = level.peel_delay_frames * unit.output.reads_residual
        static_source = np.pad(sources[:, len(units) + column], (delay, 0))[: len(sources)]
        traces[unit] = Trace(sources[:, column].copy(), peaks, static_source)
    return traces


def _uncompensated(each: Filter) -> Filter:
    height = np.full_like(each.detector.height, np.median(each.detector.height))
    return Filter(
        each.separator, each.compensator[:0], each.gains[..., :0], replace(each.detector, height=height)
    )
