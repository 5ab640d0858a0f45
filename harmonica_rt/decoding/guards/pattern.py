"""Follows the strongest pattern over the grid, and how far the signal steps away from it.

Let x be a frame's components, less most of the last frame's and over their recent deviations. So |x|^2 is
about 1 at any effort or gain, and fast changes count most, as they do in the units' filters. The strongest
pattern v of the last few milliseconds, and its power p, are the first eigenpair of

    (1 - 1 / FRAMES) p v v' + x x' / FRAMES

The step s is x less the last frame's x.
"""

import math
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.kernels.compiled import compiled_step, compiled_sum
from harmonica_rt.model_parts.readout import BLOCK_FRAMES

EMPHASIS = np.float32(0.7)  # of the last frame
FRAMES = 16
MOST_RISE = 30.0  # of a variance in one block


class Pattern(NamedTuple):
    """By component. The raw ones are from before any electrode was rebuilt."""

    strongest: Floats
    previous: Floats
    emphasised: Floats
    raw_previous: Floats
    raw_emphasised: Floats
    weight: Floats
    variance: Floats
    squares: Floats  # of this block


def no_pattern(components: int) -> Pattern:
    return Pattern(*np.zeros((8, components), np.float32))


@compiled_sum
def follow_pattern(rows: Pattern, components: Floats, power: float) -> tuple[float, float, float]:
    """From the last power p: the new one, |s|^2, and the part of that which is off the pattern."""
    pattern, previous, emphasised, weight = rows.strongest, rows.previous, rows.emphasised, rows.weight
    xx = xv = vv = ss = sx = sv = 0.0
    for j in range(len(components)):
        new = components[j] - EMPHASIS * previous[j]
        x, s, v = np.float64(weight[j]) * new, np.float64(weight[j]) * (new - emphasised[j]), pattern[j]
        previous[j], emphasised[j] = components[j], new
        xx, xv, vv, ss, sx, sv = xx + x * x, xv + x * v, vv + v * v, ss + s * s, sx + s * x, sv + s * v
    kept, added = power * (1 - 1 / FRAMES), xx / FRAMES
    power = (kept + added) / 2 + math.sqrt((kept - added) ** 2 / 4 + kept * xv * xv / FRAMES / (vv or 1.0))
    of_v, of_x = (power - added + 1e-12, xv / FRAMES) if vv else (0.0, 1.0)
    length = math.sqrt(of_v * of_v * vv + 2 * of_v * of_x * xv + of_x * of_x * xx) or 1.0
    of_v, of_x = of_v / length, of_x / length
    for j in range(len(components)):
        pattern[j] = np.float32(of_v) * pattern[j] + np.float32(of_x) * weight[j] * emphasised[j]
    return power, ss, ss - (of_v * sv + of_x * sx) ** 2


@compiled_step
def follow_raw_step(rows: Pattern, raw: Floats, may_differ: bool) -> float:
    """|s|^2 of the components from before any electrode was rebuilt; infinity if that cannot differ."""
    ss = 0.0 if may_differ else np.inf
    if may_differ:
        for j in range(len(raw)):
            new = raw[j] - EMPHASIS * rows.raw_previous[j]
            ss += (np.float64(rows.weight[j]) * (new - rows.raw_emphasised[j])) ** 2
    for j in range(len(raw)):
        rows.raw_previous[j], rows.raw_emphasised[j] = raw[j], raw[j] - EMPHASIS * rows.raw_previous[j]
    return ss


@compiled_step
def count_frame(rows: Pattern, share: np.float32) -> None:
    """The last frame counts toward the deviations by this share, and the present ones by the rest."""
    for j in range(len(rows.weight)):
        rows.squares[j] += share * rows.emphasised[j] ** 2 + (1 - share) * rows.variance[j]


@compiled_step
def renew_deviations(rows: Pattern, share: float) -> None:
    """Move them toward those of the block that has ended, by this share."""
    for j in range(len(rows.weight)):
        old, new = rows.variance[j], rows.squares[j] / BLOCK_FRAMES
        variance = old + share * (min(new, MOST_RISE * old) - old) if old else new
        rows.variance[j], rows.squares[j] = variance, 0.0
        rows.weight[j] = 1 / math.sqrt(len(rows.weight) * variance) if variance > 1e-30 else 0.0
