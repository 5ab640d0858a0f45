"""Runs fitted filters over their calibration recording, through the live path's own code."""

from dataclasses import dataclass, replace

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.decoding.stages.bank import MAX_FRAMES
from harmonica_rt.decoding.stages.separation import Separator, separate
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
    stages = Separator(level, axes, [*units, *static]).state
    blocks = [
        separate(stages, components[start : start + MAX_FRAMES], places[start : start + MAX_FRAMES])
        for start in range(0, len(components), MAX_FRAMES)
    ]
    sources = np.nan_to_num(np.concatenate([block[0] for block in blocks]))
    scores = np.concatenate([block[1] for block in blocks])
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
