"""An angle or target in a stream of its own."""

import math
from collections.abc import Callable

from harmonica_rt.arrays import Floats
from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.streams.angle_track import LATE_S, AngleTrack
from harmonica_rt.live.streams.connection import Connection
from harmonica_rt.live.streams.layout import Columns
from harmonica_rt.live.streams.lsl import MAX_PULL
from harmonica_rt.timing.host_clock import FOREIGN_S, HostClock


class SlowStream:
    """New values pass through `mend`. `offset_s` is the user's, which may be mending its stamps."""

    def __init__(
        self,
        connection: Connection[Columns],
        alerts: Alerts,
        mend: Callable[[Floats], Floats] = lambda values: values,
        offset_s: float = 0.0,
    ) -> None:
        self.latency_s = 0.0  # that the stream declares
        self.connection, self._mend, self._alerts = connection, mend, alerts
        self._early_s = min(offset_s, 0.0)
        self._reset(dofs=1, rate_hz=0.0)  # which loads the compiled code before any samples come

    def tend(self) -> bool:
        """Whether it has a new connection."""
        self.drained()
        if inlet := self.connection.tend():
            self.latency_s = inlet.stream.latency_s
            self._reset(self.connection.layout.count, inlet.stream.rate_hz)
        return inlet is not None

    def drained(self) -> AngleTrack:
        """Its track, with all samples that have arrived."""
        while inlet := self.connection.inlet:
            rows, stamps = self.connection.pull(0.0)
            if len(rows) and math.isfinite(stamp := stamps.item(-1)):
                shift_s = self._host_time_s(stamp + inlet.correction_s) - stamp
                self._track.add(self._mend(self.connection.layout.take(rows)), stamps, shift_s)
            if len(rows) < MAX_PULL:
                break
        return self._track

    def _reset(self, dofs: int, rate_hz: float) -> None:
        self._track = AngleTrack(dofs, 1 / rate_hz if rate_hz else 0.0)
        self._clock = HostClock(FOREIGN_S)
        self._last_stamp = -math.inf

    def _host_time_s(self, stamp: float) -> float:
        step_s = stamp - self._last_stamp if stamp < self._last_stamp - LATE_S else 0.0
        self._last_stamp = stamp
        # Stamps from the future are not foreign where the offset brings them back.
        time_s, _ = self._clock.to_host_time(stamp + self._early_s, step_s, self.connection.received_s)
        if self._clock.is_foreign:
            doubt = f"Stream {self.connection.name!r} is not stamped by LSL's clock, so its delay is unknown."
            self._alerts.flash("angle_clock", f"{doubt} Have its program stamp samples with local_clock().")
            return time_s
        return time_s - self._early_s
