"""A recorded angle or target on its own times, to be read at any others."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Flags, Floats, Ints

_BRIDGED_S, _BRIDGED_INTERVALS = 0.05, 3.5  # a longer pause is a rest or a dropout
_NEAR = np.arange(-3, 4)  # the intervals around a pause
_CLAIMED_SHARE = 0.7  # a stream below this share of its claimed rate sends on change
_LEAST_SENSOR_HZ = 4.0


def are_markers(count: int, span_s: float, claimed_hz: float) -> bool:
    """Whether so few values in this time mark events, and are not a sensor's samples."""
    is_regular = claimed_hz > 0 and count >= _CLAIMED_SHARE * claimed_hz * span_s
    return count < _LEAST_SENSOR_HZ * (span_s + 1) and not is_regular


def is_cue(markers: NDArray[np.str_], names: Sequence[str]) -> Flags:
    """Whether each text marker is the name of its column's target, however it is typed."""
    plain = np.vectorize(lambda text: normalize("NFKC", text).strip(" .\t\r\n").casefold(), otypes=[object])
    return np.asarray(plain(markers) == plain(names), bool)


@dataclass(frozen=True, eq=False)
class SlowSignal:
    times_s: Doubles
    columns: Doubles  # (columns, times)
    interval_s: float  # the usual one
    sends_on_change: bool
    dropouts: Doubles  # (count, 2): from and to
    rests: Doubles  # the same

    @staticmethod
    def of(values: Floats, times_s: Doubles, claimed_hz: float | None) -> "SlowSignal":
        """`times_s` never fall. `claimed_hz` is 0 for a stream that calls itself irregular.

        In a pause, a stream that sends only on change keeps its value, and any other is unknown.
        """
        intervals = np.diff(times_s)
        usual_s = float(np.median(intervals[intervals > 0])) if intervals.any() else 0.0
        pauses = np.flatnonzero(intervals > max(_BRIDGED_S, _BRIDGED_INTERVALS * usual_s))
        is_still, is_slow = _motion_around(values, pauses)
        on_change = claimed_hz is not None and claimed_hz * usual_s * _CLAIMED_SHARE > 1
        if np.count_nonzero(~np.diff(values, axis=0).any(axis=1)) <= 2 * len(pauses):  # else it sends repeats
            on_change |= bool(is_still.all() and (len(pauses) > 1 or is_slow.any() or claimed_hz == 0))
        is_rest = is_still & (on_change or claimed_hz == 0)
        held = np.where(is_rest[:, None], values[pauses], np.nan)
        filled = np.insert(values, pauses + 1, held, axis=0).T.astype(np.float64, order="C")
        return SlowSignal(
            np.insert(times_s, pauses + 1, times_s[pauses + 1] - usual_s),
            filled,
            usual_s,
            on_change and (bool(is_rest.any()) or bool(claimed_hz)),
            times_s[pauses[~is_rest, None] + (0, 1)],
            times_s[pauses[is_rest, None] + (0, 1)],
        )

    @staticmethod
    def of_markers(values: Floats, times_s: Doubles, since_s: float) -> "SlowSignal":
        """Each value is held until the next. From `since_s` to the first, it is 0."""
        steps = np.pad(values, ((1, 0), (0, 0))).repeat(2, axis=0)[:-1].T.astype(np.float64)
        corners_s = np.append(times_s.min(initial=since_s), times_s.repeat(2))
        return SlowSignal(corners_s, steps, 0.0, True, np.empty((0, 2)), np.empty((0, 2)))

    @property
    def span_s(self) -> tuple[float, float]:
        return self.times_s.item(0), math.inf if self.sends_on_change else self.times_s.item(-1)

    @property
    def reach_s(self) -> float:
        """How far it is extrapolated, since an exporter cuts each signal at its last whole sample."""
        return min(2 * self.interval_s, max(self.interval_s, _BRIDGED_S))

    def at(self, times_s: Doubles) -> Floats:
        """Interpolate linearly, and extrapolate beyond the ends."""
        values = np.column_stack([np.interp(times_s, self.times_s, each) for each in self.columns])
        for end, inner in ((0, 1), (-1, -2)) if len(self.times_s) > 1 and not self.sends_on_change else ():
            is_beyond = times_s * (inner - end) < self.times_s[end] * (inner - end)
            apart_s = max(abs(self.times_s[end] - self.times_s[inner]), self.interval_s, 1e-9)
            slopes = np.nan_to_num(self.columns[:, end] - self.columns[:, inner]) / apart_s
            values[is_beyond] += np.abs(times_s[is_beyond] - self.times_s[end])[:, None] * slopes
        return values.astype(np.float32)


def _motion_around(values: Floats, pauses: Ints) -> tuple[Flags, Flags]:
    """Whether each pause ends one step from where it began, and whether the joint was slow on both sides."""
    steps = np.nan_to_num(np.abs(np.diff(values, axis=0)).max(axis=1, initial=0), nan=np.inf)
    across = steps[pauses]
    moving = np.delete(steps, pauses)
    moving = moving[np.isfinite(moving) & (moving > 0)]
    if not len(moving):
        return across == 0, across == 0
    steps[pauses] = 0
    near = np.nan_to_num(steps[(pauses[:, None] + _NEAR).clip(0, len(steps) - 1)], posinf=0).max(axis=1)
    return across <= 2.5 * np.maximum(near, moving.min()), near < np.median(moving) / 4
