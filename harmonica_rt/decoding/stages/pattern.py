"""Follows the strongest pattern over the grid, and how far the signal steps away from it.

Let x be a frame's components, less most of the last frame's and over their recent deviations. So |x|^2 is
about 1 at any effort or gain, and fast changes count most, as they do in the units' filters. The strongest
pattern v of the last few milliseconds, and its power p, are the first eigenpair of

    (1 - 1 / FRAMES) p v v' + x x' / FRAMES

The step s is x less the last frame's x.
"""

import math

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.kernels.compiled import compiled_step

EMPHASIS = np.float32(0.7)  # of the last frame
FRAMES = 16
BLOCK_FRAMES = 32  # the deviations are renewed so often
MOST_RISE = 30.0  # of a variance in one block
_PATTERN, _PREVIOUS, _EMPHASISED, _RAW_PREVIOUS, _RAW_EMPHASISED, _WEIGHT, _VARIANCE, _SQUARES = range(8)


def no_pattern(components: int) -> Floats:
    return np.zeros((8, components), np.float32)


@compiled_step
def follow_pattern(rows: Floats, components: Floats, power: float) -> tuple[float, float, float]:
    """From the last power p: the new one, |s|^2, and the part of that which is off the pattern."""
    pattern, previous, emphasised, weight = rows[_PATTERN], rows[_PREVIOUS], rows[_EMPHASISED], rows[_WEIGHT]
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
def follow_raw_step(rows: Floats, raw: Floats) -> float:
    """|s|^2 of the components from before any electrode was rebuilt."""
    ss = 0.0
    for j in range(len(raw)):
        new = raw[j] - EMPHASIS * rows[_RAW_PREVIOUS, j]
        ss += (np.float64(rows[_WEIGHT, j]) * (new - rows[_RAW_EMPHASISED, j])) ** 2
        rows[_RAW_PREVIOUS, j], rows[_RAW_EMPHASISED, j] = raw[j], new
    return ss


@compiled_step
def count_frame(rows: Floats, share: np.float32) -> None:
    """The last frame counts toward the deviations by this share, and the present ones by the rest."""
    for j in range(rows.shape[1]):
        rows[_SQUARES, j] += share * rows[_EMPHASISED, j] ** 2 + (1 - share) * rows[_VARIANCE, j]


@compiled_step
def renew_deviations(rows: Floats, share: float) -> None:
    """Move them toward those of the block that has ended, by this share."""
    for j in range(rows.shape[1]):
        old, new = rows[_VARIANCE, j], rows[_SQUARES, j] / BLOCK_FRAMES
        variance = old + share * (min(new, MOST_RISE * old) - old) if old else new
        rows[_VARIANCE, j], rows[_SQUARES, j] = variance, 0.0
        rows[_WEIGHT, j] = 1 / math.sqrt(rows.shape[1] * variance) if variance > 1e-30 else 0.0
