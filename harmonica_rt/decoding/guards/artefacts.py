"""Tells a heartbeat, a stimulus or a tap from muscle: it has one pattern over the grid, and a MUAP travels.

Let x be a frame's components, less most of the last frame's and over their recent deviations. So |x|^2 is
about 1 at any effort or gain, and fast changes count most, as they do in the units' filters. The strongest
pattern v of the last few milliseconds, and its power p, are the first eigenpair of

    (1 - 1 / FRAMES) p v v' + x x' / FRAMES

A lone MUAP or a reflex from rest has a strong pattern too, but its steps from frame to frame leave that.
A stimulus is over in a millisecond, but stays in the filters' windows, so |x|^2's peak is held that long.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Flags, Floats, Ints
from harmonica_rt.kernels.compiled import compiled_step

EMPHASIS = np.float32(0.7)  # of the last frame
FRAMES, TRAVEL_FRAMES, IMPULSE_FRAMES = 16, 24, 12  # one frame's power counts as spread over the last
VETO = 2.5  # a pattern's power at which no spike is given; muscle has under 1
USUAL_STEP = 2.0  # the power of a step off the pattern that noise does not reach
LEAST_TRAVEL = 1 / 400  # of the pattern's power: what real MUAPs' steps have beyond that, and hearts' do not
PLAIN_TRAVEL = 1 / 30  # with less, a strong pattern may be an artefact that a MUAP has met
BLOCK_FRAMES, BLOCKS = 32, 12  # the deviations are renewed so often, and follow so many blocks
MOST_RISE = 30.0  # of a variance in one block
VETOED_SHARE = 0.02  # with which a vetoed block counts, so that only lasting interference becomes usual
SUDDEN_STEP = 10.0  # a frame with a greater step counts less unless it travels, or stimuli would be usual
AFTERMATH_FRAMES = 24  # after a veto, for which the residual is spoilt by MUAPs that were subtracted wrongly
LEAST_RUN = 16  # vetoed frames that make an artefact; the flank of a lone MUAP can have fewer
LONG_RUN, COUNTED_FRAMES, MOST_COUNT = 512, 10_000, 4.0  # a longer run counts again
USUAL_SWING, SWING_FRAMES, LASTING_FRAMES = 0.024, 8, 1024  # the sources' mean square below 0
FEW_UNITS = 8  # fewer count as so many, or one unit's own troughs would be a swing
LEEWAY = 0.3
_PATTERN, _PREVIOUS, _EMPHASISED, _WEIGHT, _VARIANCE, _SQUARES = range(6)
_STATUS = np.dtype(
    [(name, np.float64) for name in ("power", "peak", "travel", "swing", "lasting", "count")]
    + [(name, np.int64) for name in ("frames", "peak_age", "run", "aftermath")]  # a run is of vetoed frames
)


class Patterns(NamedTuple):
    rows: Floats  # (_PATTERN..._SQUARES, components)
    statuses: NDArray[np.void]  # (1,) of _STATUS


def no_patterns(components: int) -> Patterns:
    """All is 0, as it must be after a restart."""
    return Patterns(np.zeros((6, components), np.float32), np.zeros(1, _STATUS))


@compiled_step
def weigh_frame(state: Patterns, components: Floats, is_steady: bool, reach: int) -> tuple[float, float]:
    """An artefact's power: for the amplitude, and for the spikes, with a peak held for `reach` frames."""
    rows, status = state.rows, state.statuses[0]
    pattern, previous, weight = rows[_PATTERN], rows[_PREVIOUS], rows[_WEIGHT]
    emphasised = rows[_EMPHASISED]
    xx = xv = vv = ss = sx = sv = 0.0  # s is the step from the last frame
    for j in range(len(components)):
        new = components[j] - EMPHASIS * previous[j]
        x, s, v = np.float64(weight[j]) * new, np.float64(weight[j]) * (new - emphasised[j]), pattern[j]
        previous[j], emphasised[j] = components[j], new
        xx, xv, vv, ss, sx, sv = xx + x * x, xv + x * v, vv + v * v, ss + s * s, sx + s * x, sv + s * v
    kept, added = status["power"] * (1 - 1 / FRAMES), xx / FRAMES
    power = (kept + added) / 2 + math.sqrt((kept - added) ** 2 / 4 + kept * xv * xv / FRAMES / (vv or 1.0))
    of_v, of_x = (power - added + 1e-12, xv / FRAMES) if vv else (0.0, 1.0)
    length = math.sqrt(of_v * of_v * vv + 2 * of_v * of_x * xv + of_x * of_x * xx) or 1.0
    of_v, of_x = of_v / length, of_x / length
    travel = max(ss - (of_v * sv + of_x * sx) ** 2 - USUAL_STEP, 0.0) * is_steady
    status["power"], status["travel"] = power, status["travel"] * (1 - 1 / TRAVEL_FRAMES) + travel / FRAMES
    impulse = xx / IMPULSE_FRAMES
    status["peak_age"] = 0 if impulse > status["peak"] else status["peak_age"] + 1
    status["peak"] = max(impulse, status["peak"]) if status["peak_age"] <= reach else impulse
    held = max(power, status["peak"])
    stands = status["travel"] < LEAST_TRAVEL * held
    counted = np.float32((SUDDEN_STEP / max(ss * stands, SUDDEN_STEP)) ** 2)
    for j in range(len(components)):
        pattern[j] = np.float32(of_v) * pattern[j] + np.float32(of_x) * weight[j] * emphasised[j]
        rows[_SQUARES, j] += counted * emphasised[j] * emphasised[j]
    status["run"] = status["run"] + 1 if stands and held > VETO else 0
    is_new = status["run"] % LONG_RUN == LEAST_RUN
    status["count"] = min(status["count"] * (1 - 1 / COUNTED_FRAMES) + is_new, MOST_COUNT)
    status["frames"] += 1
    if status["frames"] % BLOCK_FRAMES == 0:
        share = 1 / min(status["frames"] / BLOCK_FRAMES, BLOCKS)
        _learn_deviations(rows, share * VETOED_SHARE if status["run"] else share)
    spoils_amplitude = stands or (power > VETO and status["travel"] < PLAIN_TRAVEL * power)
    return power * spoils_amplitude, held * stands


@compiled_step
def doubt_misfits(
    state: Patterns, sources: Floats, scores: Floats, powers: Floats, reliable: Flags, later_passes: Ints
) -> None:
    """Short of a veto, a spike must be within LEEWAY / power of its unit's height.

    Many sources that swing at once count as such a power too, since no unit's waveform does that. What
    lasts is left to the units' health. Just after a veto, the `later_passes` give no reliable spike.
    """
    status = state.statuses[0]
    for t in range(len(sources)):
        swing, power = 0.0, max(powers[t], status["swing"] / max(USUAL_SWING, 1.5 * status["lasting"]))
        for u in range(sources.shape[1]):
            swing += min(sources[t, u] ** 2, 1.0) if sources[t, u] < 0 else 0.0
            reliable[t, u] &= power <= 1 or abs(scores[t, u] - 1) * power < LEEWAY
        step = 1 if powers[t] > VETO else -1
        status["aftermath"] = min(max(status["aftermath"] + step, 0), AFTERMATH_FRAMES)
        for u in later_passes:
            reliable[t, u] &= status["aftermath"] == 0
        status["swing"] += (swing / max(sources.shape[1], FEW_UNITS) - status["swing"]) / SWING_FRAMES
        status["lasting"] += (min(status["swing"], 2 * USUAL_SWING) - status["lasting"]) / LASTING_FRAMES


@compiled_step
def _learn_deviations(rows: Floats, share: float) -> None:
    for j in range(rows.shape[1]):
        old, new = rows[_VARIANCE, j], rows[_SQUARES, j] / BLOCK_FRAMES
        variance = old + share * (min(new, MOST_RISE * old) - old) if old else new
        rows[_VARIANCE, j], rows[_SQUARES, j] = variance, 0.0
        rows[_WEIGHT, j] = 1 / math.sqrt(rows.shape[1] * variance) if variance > 1e-30 else 0.0
