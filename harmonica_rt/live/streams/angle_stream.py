"""An angle whose samples have times of their own."""

import math

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.streams.angle_reader import AngleReader
from harmonica_rt.live.streams.angle_track import LATE_S, AngleTrack
from harmonica_rt.live.streams.connection import Connection
from harmonica_rt.live.streams.host_clock import FOREIGN_S, HostClock
from harmonica_rt.live.streams.layout import Columns, Signal
from harmonica_rt.live.streams.lsl import MAX_PULL, StreamLostError, now_s


class TimedAngle:
    """Gives it at the EMG's times. A late one is reported to `alerts`."""

    def __init__(self, dofs: int, period_s: float, alerts: Alerts, is_optional: bool) -> None:
        self.track = AngleTrack(dofs)  # loads the compiled code before any samples come
        self._period_s, self._alerts, self._is_optional = period_s, alerts, is_optional

    def add_evenly(self, angle: Floats, end_s: float) -> None:
        self.track.add(angle, np.arange(1.0 - len(angle), 1.0) * self._period_s, end_s)

    def at(self, end_s: float, samples: int, period_s: float, shift_s: float) -> Floats:
        """As `AngleTrack.at`, once `shift_s` is added to the angle's times."""
        track = self.track
        track.expect_delay(-shift_s)
        if track.reach_s < (late_s := end_s - shift_s - track.newest_s - self._period_s) < math.inf:
            self._alerts.flash("angle_late", f"The angle is {1000 * late_s:.0f} ms late.")
        angle = track.at(end_s - shift_s, samples, period_s)
        if self._is_optional and late_s > track.reach_s:
            angle[:] = math.nan
        return angle


class AngleStream:
    """An angle in a stream of its own. `offset_s` is the user's, which may be mending its stamps."""

    def __init__(
        self,
        connection: Connection[Columns],
        reader: AngleReader,
        alerts: Alerts,
        is_optional: bool = False,
        offset_s: float = 0.0,
    ) -> None:
        self.latency_s = 0.0  # that the stream declares
        self._connection, self._reader, self._alerts = connection, reader, alerts
        self._is_optional, self._early_s = is_optional, min(offset_s, 0.0)
        self._reset(dofs=1, rate_hz=0.0)

    def at(self, end_s: float, samples: int, period_s: float, shift_s: float) -> Floats | None:
        """As `TimedAngle.at`, or None if the stream has never been connected."""
        self._drain()
        return self._timed.at(end_s, samples, period_s, shift_s) if self._reader.columns else None

    def tend(self, expected: Signal | None) -> None:
        self._drain()
        if inlet := self._connection.tend(now_s() - self._received_s):
            self._reader.connect(self._connection.layout, expected)
            self.latency_s = inlet.stream.latency_s
            self._reset(self._connection.layout.count, inlet.stream.rate_hz)

    def close(self) -> None:
        self._connection.close()

    def _reset(self, dofs: int, rate_hz: float) -> None:
        self._timed = TimedAngle(dofs, 1 / rate_hz if rate_hz else 0.0, self._alerts, self._is_optional)
        self._clock = HostClock(FOREIGN_S)
        self._received_s = now_s()
        self._last_stamp = -math.inf

    def _drain(self) -> None:
        while inlet := self._connection.inlet:
            try:
                rows, stamps = inlet.pull(0.0)
            except StreamLostError:
                self._connection.lose()
                return
            if len(rows) and math.isfinite(stamp := stamps.item(-1)):
                shift_s = self._host_time_s(stamp + inlet.correction_s) - stamp
                self._timed.track.add(self._reader.take(rows, self._connection.layout), stamps, shift_s)
            if len(rows) < MAX_PULL:
                return

    def _host_time_s(self, stamp: float) -> float:
        step_s = stamp - self._last_stamp if stamp < self._last_stamp - LATE_S else 0.0
        self._received_s, self._last_stamp = now_s(), stamp
        # Stamps from the future are not foreign where the offset brings them back.
        time_s, _ = self._clock.to_host_time(stamp + self._early_s, step_s, self._received_s)
        if self._clock.is_foreign:
            self._alerts.flash(
                "angle_clock",
                "The angle is not stamped by LSL's clock, so its delay is unknown. "
                "Have its program stamp samples with local_clock().",
            )
            return time_s
        return time_s - self._early_s
