"""Runs fitted filters over their calibration recording, through the live path's own code."""

from dataclasses import dataclass

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.decoding.stages.bank import MAX_FRAMES
from harmonica_rt.decoding.stages.separation import Separator, separate
from harmonica_rt.model import Axis, Grid


@dataclass(frozen=True, eq=False)
class Trace:
    source: Floats  # (frames,)
    peaks: Ints  # the frames at which its spikes peak


def trace_units(grid: Grid, axes: tuple[Axis, ...], components: Floats, places: Floats) -> list[Trace]:
    separator = Separator(grid, axes)
    blocks = [
        separate(separator.state, components[start : start + MAX_FRAMES], places[start : start + MAX_FRAMES])
        for start in range(0, len(components), MAX_FRAMES)
    ]
    sources, scores = np.concatenate([b[0] for b in blocks]), np.concatenate([b[1] for b in blocks])
    return [
        Trace(
            np.nan_to_num(sources[:, index]), np.flatnonzero(scores[:, index]) - unit.detector.confirm_frames
        )
        for index, unit in enumerate(grid.units)
    ]
