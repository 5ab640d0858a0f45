"""Detects a possible change of gain at once. The spikes' heights show it only later.

A gain moves the signal and its noise floor together, within one sample. An effort moves the signal far more
than the floor, and more slowly. The floor is the lowest level of the discrepancies, between spikes.
"""

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.kernels.compiled import compiled_step

RECENT, EARLIER = 2, 8  # reviews, on either side of the one in which the step may lie
LEAST_RISE, LEAST_FALL = 2.0, 4.5  # of the floor's power; a quick release falls by nearly as much
LOUD = 2.5  # times the calibration's; a quick contraction rises as fast, but not as far
AHEAD, BEHIND = 2.0, 4.0  # how much more the signal's power may move than the floor's, and how much less
_LOWEST, _HIGHEST, _FLOOR, _POWER = range(4)


def no_history() -> Doubles:
    """(reviews, _LOWEST..._POWER), newest first. It starts as the calibration, of which rest is a part."""
    return np.tile([0.0, 1.5, 0.7, 1.0], (RECENT + 1 + EARLIER, 1))


@compiled_step
def has_stepped(history: Doubles, floor: float, power: float) -> bool:
    """Takes the floor and the mean power since the last review, or NaN."""
    if not floor > 0:
        return False
    for age in range(len(history) - 1, -1, -1):
        for column in range(4):
            history[age, column] = history[age - 1, column] if age else power if column == _POWER else floor
    now, before = _summary(history[:RECENT]), _summary(history[RECENT + 1 :])
    rose = now[_LOWEST] > max(LEAST_RISE * before[_HIGHEST], LOUD)
    fell = max(before[_LOWEST], before[_FLOOR] / 2.5) > LEAST_FALL * now[_HIGHEST]
    beyond = now[_POWER] / before[_POWER] * before[_FLOOR] / now[_FLOOR]
    return (rose and 1 / BEHIND < beyond < AHEAD) or (fell and 1 / AHEAD < beyond < BEHIND)


@compiled_step
def _summary(rows: Doubles) -> tuple[float, float, float, float]:
    lowest, highest, floor, power = np.inf, 0.0, 0.0, 0.0
    for age in range(len(rows)):
        lowest, highest = min(lowest, rows[age, _LOWEST]), max(highest, rows[age, _HIGHEST])
        floor, power = floor + rows[age, _FLOOR], power + rows[age, _POWER]
    return lowest, highest, floor / len(rows), power / len(rows)
