"""Converts a source's stamps to this host's clock, and measures how old samples are when they arrive."""

import math

FOREIGN_S = 10.0  # a stamp older than this is not late, but from another clock
_FUTURE_S = 0.05  # and so is one that is further ahead than this
_AGE_WINDOW_S = 0.5
_MAX_WAIT_S = 0.25  # the longest wait between chunks that can count as usual
_MIN_DRIFT_S, _MAX_DRIFT_S = 0.005, 0.025  # a greater change of the least age is a real delay
_MAX_SLEW = 0.005  # seconds of correction per second


class HostClock:
    """Stamps are trusted while they are plausible, and else tied to the samples' arrival.

    Many sources count samples in place of reading a clock. Their stamps drift from this host's clock, so
    slow changes of the least age are corrected.
    """

    def __init__(self, max_lag_s: float) -> None:
        self.least_age_s = math.inf  # in the last window: the transport's own delay
        self.allowed_lag_s = max_lag_s  # how much longer than that a sample may take
        self.is_foreign = False  # whether the stamps are from an unrelated clock
        self._max_lag_s = max_lag_s
        self._offset_s = 0.0
        self._usual_age_s = math.inf
        self._arrival_s = self._window_start_s = math.nan
        self._window_age_s = math.inf
        self._window_wait_s, self._last_wait_s = 0.0, _MAX_WAIT_S

    def to_host_time(self, stamp: float, step_s: float, arrival_s: float) -> tuple[float, bool]:
        """The time of a piece's last sample, and whether the source's clock jumped before it."""
        age_s = arrival_s - stamp - self._offset_s
        starts_foreign = self.least_age_s == math.inf and age_s > FOREIGN_S
        jumped = step_s < 0 or age_s < -_FUTURE_S or starts_foreign
        if jumped:
            raw_age_s = arrival_s - stamp
            offsets_s = 0.0, self._offset_s - step_s  # LSL's own clock, or one that goes on without the jump
            plausible = (each for each in offsets_s if -_FUTURE_S <= raw_age_s - each < self.allowed_lag_s)
            self._offset_s = next(plausible, raw_age_s)
            self.is_foreign = self._offset_s != 0
            age_s = raw_age_s - self._offset_s
        self._observe(age_s, arrival_s)
        return arrival_s - age_s, jumped

    def _observe(self, age_s: float, arrival_s: float) -> None:
        if age_s < self._window_age_s:
            self._window_age_s = age_s
            self.least_age_s = min(self.least_age_s, age_s)
        if arrival_s - self._arrival_s > self._window_wait_s:
            self._window_wait_s = arrival_s - self._arrival_s
        self._arrival_s = arrival_s
        if not arrival_s - self._window_start_s < _AGE_WINDOW_S:
            self._close_window()
            self._window_start_s = arrival_s
            self._window_age_s = age_s
            self._window_wait_s = 0.0

    def _close_window(self) -> None:
        if math.isnan(self._window_start_s):
            return
        self.least_age_s = self._window_age_s
        # One long wait is a fault; one in each window is the amplifier's chunk.
        self.allowed_lag_s = self._max_lag_s + min(self._window_wait_s, self._last_wait_s, _MAX_WAIT_S)
        self._last_wait_s = self._window_wait_s
        self._usual_age_s = max(min(self._usual_age_s, self.least_age_s), 0.0)
        drift_s = self.least_age_s - self._usual_age_s
        if abs(drift_s) > _MIN_DRIFT_S and drift_s < _MAX_DRIFT_S:
            self._offset_s += math.copysign(_MAX_SLEW * _AGE_WINDOW_S, drift_s)
