"""An angle or target at each EMG sample, from samples with times of their own. The EMG never waits."""

import math

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.kernels.compiled import compiled

LATE_S = 0.05  # the angle is extrapolated for this long, and then held
_MAX_KNOWN_DELAY_S = 0.1  # by which a delay that is declared or given lengthens that
STALE_S = 0.25  # beyond this it is unknown
_SLOPE_SHARE = 0.3  # of the longest extrapolation: the time over which its slope is measured
_KEPT_SAMPLES = 1 << 14


class AngleTrack:
    def __init__(self, dofs: int, period_s: float = 0.0) -> None:
        self.period_s = period_s  # of its samples, or 0 if they are irregular
        self.reach_s = LATE_S
        self._times, self._values = np.empty(_KEPT_SAMPLES), np.empty((_KEPT_SAMPLES, dofs), np.float32)
        self._count = _append(self._times, self._values, 0, self._times[:0], 0.0, self._values[:0])
        self.at(0.0, 0, 1.0)  # both calls only load the compiled code

    def add(self, values: Floats, stamps: Doubles, shift_s: float) -> None:
        """Take some new samples. Adding `shift_s` to a stamp gives this host's time."""
        self._count = _append(self._times, self._values, self._count, stamps, shift_s, values)

    @property
    def samples(self) -> tuple[Floats, Doubles]:
        return self._values[: self._count], self._times[: self._count]

    def late_s(self, time_s: float) -> float:
        """By how much its next sample is overdue at this time."""
        return time_s - self._times.item(self._count - 1) - self.period_s if self._count else math.inf

    def expect_delay(self, delay_s: float) -> None:
        self.reach_s = LATE_S + min(max(delay_s, 0.0), _MAX_KNOWN_DELAY_S)

    def at(self, end_s: float, samples: int, period_s: float) -> Floats:
        """(samples, degrees of freedom) at even times up to `end_s`; NaN where unknown."""
        return _resample(self._times, self._values, self._count, end_s, samples, period_s, self.reach_s)


@compiled
def _append(times: Doubles, values: Floats, count: int, stamps: Doubles, shift_s: float, new: Floats) -> int:
    """Keep the times rising strictly: a new sample replaces any with the same or a later time."""
    for row in range(len(stamps)):
        time = stamps[row] + shift_s
        if not np.isfinite(time + new[row].sum()):
            continue
        while count and times[count - 1] >= time:
            count -= 1
        if count == len(times):
            count //= 2
            for kept in range(count):
                times[kept] = times[count + kept]
                for dof in range(values.shape[1]):
                    values[kept, dof] = values[count + kept, dof]
        times[count] = time
        for dof in range(values.shape[1]):
            values[count, dof] = new[row, dof]
        count += 1
    return count


@compiled
def _resample(
    times: Doubles, values: Floats, count: int, end_s: float, samples: int, period_s: float, reach_s: float
) -> Floats:
    angle = np.full((samples, values.shape[1]), np.nan, np.float32)
    if not count:
        return angle
    before, window_s = count - 1, _SLOPE_SHARE * reach_s
    for row in range(samples - 1, -1, -1):
        time = end_s - (samples - 1 - row) * period_s
        while before and times[before] > time:
            before -= 1
        ahead_s = time - times[before]
        other = before + 1
        if other == count:  # past the newest sample, the slope comes from one a little older
            other = before
            gap_s = abs(ahead_s)
            while other and times[before] - times[other] < window_s:
                other -= 1
            ahead_s = min(ahead_s, reach_s) if times[before] - times[other] >= window_s else 0.0
        else:
            gap_s = max(times[other] - times[before], -ahead_s)
        if gap_s <= STALE_S:
            share = ahead_s / (times[other] - times[before]) if ahead_s > 0 else 0.0
            for dof in range(values.shape[1]):
                angle[row, dof] = values[before, dof] + share * (values[other, dof] - values[before, dof])
    return angle
