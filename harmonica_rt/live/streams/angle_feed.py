"""The angle that goes with each block of EMG, in the calibration's unit."""

import math

from harmonica_rt.arrays import Floats
from harmonica_rt.formats.units import conversion, is_angle_unit
from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.streams.angle_track import LATE_S, AngleTrack
from harmonica_rt.live.streams.connection import Connection
from harmonica_rt.live.streams.host_clock import FOREIGN_S, HostClock
from harmonica_rt.live.streams.layout import Columns
from harmonica_rt.live.streams.lsl import MAX_PULL, StreamLostError, now_s


class AngleReader:
    """Takes the angle's columns from a stream's rows, in the unit that is wanted."""

    def __init__(self, stated_factor: float | None) -> None:
        self.columns: Columns | None = None
        self.unit = ""  # of what `take` gives
        self.unit_is_known = False  # whether the user or the labels say how to get the wanted unit
        self.connections = 0
        self._stated_factor = stated_factor
        self._factor = 1.0

    def connect(self, columns: Columns, wanted_unit: str) -> None:
        is_labelled = is_angle_unit(columns.unit) and is_angle_unit(wanted_unit)
        self.columns = columns
        self.unit_is_known = is_labelled or self._stated_factor is not None
        self.unit = wanted_unit if self.unit_is_known else columns.unit
        self._factor = self._stated_factor or conversion(columns.unit, wanted_unit)
        self.connections += 1

    def take(self, rows: Floats, columns: Columns) -> Floats:
        angle = rows[:, columns.index].copy()
        if self._factor != 1:
            angle *= self._factor
        return angle


class AngleStream:
    """An angle in a stream of its own. Its faults go to `alerts`."""

    def __init__(
        self, connection: Connection[Columns], reader: AngleReader, alerts: Alerts, is_optional: bool
    ) -> None:
        self._connection, self._reader, self._alerts = connection, reader, alerts
        self._is_optional = is_optional
        self._reset(dofs=1, rate_hz=0.0)  # loads the compiled code before any samples come

    def at(self, end_s: float, samples: int, period_s: float) -> Floats | None:
        """As `AngleTrack.at`, or None if the stream has never been connected."""
        self._drain()
        if LATE_S < (late_s := end_s - self._track.newest_s - self._period_s) < math.inf:
            self._alerts.flash("angle_late", f"The angle is {1000 * late_s:.0f} ms late.")
        angle = self._track.at(end_s, samples, period_s) if self._reader.columns else None
        if angle is not None and self._is_optional and late_s > LATE_S:
            angle[:] = math.nan
        return angle

    def tend(self, wanted_unit: str) -> None:
        self._drain()
        if inlet := self._connection.tend(now_s() - self._received_s):
            self._reader.connect(self._connection.layout, wanted_unit)
            self._reset(self._connection.layout.count, inlet.stream.rate_hz)

    def close(self) -> None:
        self._connection.close()

    def _reset(self, dofs: int, rate_hz: float) -> None:
        self._track = AngleTrack(dofs)
        self._clock = HostClock(FOREIGN_S)
        self._period_s = 1 / rate_hz if rate_hz else 0.0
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
                self._track.add(self._reader.take(rows, self._connection.layout), stamps, shift_s)
            if len(rows) < MAX_PULL:
                return

    def _host_time_s(self, stamp: float) -> float:
        step_s = stamp - self._last_stamp if stamp < self._last_stamp - LATE_S else 0.0
        self._received_s, self._last_stamp = now_s(), stamp
        time_s, _ = self._clock.to_host_time(stamp, step_s, self._received_s)
        if self._clock.is_foreign:
            self._alerts.flash(
                "angle_clock",
                "The angle is not stamped by LSL's clock, so its delay is unknown. "
                "Have its program stamp samples with local_clock().",
            )
        return time_s
