"""Targets in a stream of their own. They are only recorded, so a fault of theirs is a notice."""

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.errors import InputError
from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.streams import layout
from harmonica_rt.live.streams.angle_stream import SlowStream
from harmonica_rt.live.streams.connection import Connection
from harmonica_rt.live.streams.layout import Columns, Inputs
from harmonica_rt.live.streams.lsl import Inlet
from harmonica_rt.timing.slow_signal import SlowSignal, are_markers


class TargetStream:
    """It is connected and timed as an angle's stream is. `names` are known from the first connection on."""

    def __init__(self, name: str, inputs: Inputs, scope: str, alerts: Alerts) -> None:
        self.names: tuple[str, ...] = ()
        self._inputs, self._alerts, self._own_alerts = inputs, alerts, Alerts()
        self._connection = Connection("angle", name, self._fit, scope, self._own_alerts, takes_text=True)
        self._stream = SlowStream(self._connection, self._own_alerts)

    def at(self, end_s: float, samples: int, period_s: float) -> Floats | None:
        track, end_s = self._stream.drained(), end_s + self._stream.latency_s
        values, times_s = track.samples
        if inlet := self._connection.inlet:
            span_s = times_s[-1] - times_s[0] if len(times_s) else 0.0
            if inlet.stream.holds_markers or are_markers(len(times_s), span_s, inlet.stream.rate_hz):
                wanted_s = end_s + np.arange(1 - samples, 1) * period_s
                first = max(np.searchsorted(times_s, wanted_s[0]).item() - 1, 0)
                return SlowSignal.of_markers(values[first:], times_s[first:], wanted_s[0]).at(wanted_s)
        return track.at(end_s, samples, period_s) if self.names else None

    def tend(self) -> None:
        if self._stream.tend():
            self.names = self._connection.layout.labels
        self._own_alerts.expire()
        self._alerts.note(*self._own_alerts.take_notes())
        if self._connection.inlet:
            self._alerts.clear("target_absent")
            self._alerts.note(*self._own_alerts.details.values())
        else:
            lost = "The targets are not being recorded." if self.names else "Recording waits for the targets."
            self._alerts.hold("target_absent", " ".join([lost, *self._own_alerts.details.values()]))

    def close(self) -> None:
        self._connection.close()

    def _fit(self, inlet: Inlet) -> Columns:
        columns = layout.target_columns(inlet.stream, self._inputs)
        if self.names not in ((), columns.labels):
            raise InputError(f"Stream {inlet.stream.name!r} has changed its channels. Set it as it was.")
        return columns
