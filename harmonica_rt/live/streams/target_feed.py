"""Targets in a stream of their own. They are only recorded, so a fault of theirs is a notice."""

from harmonica_rt.arrays import Floats
from harmonica_rt.errors import InputError
from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.streams import layout
from harmonica_rt.live.streams.angle_reader import AngleReader
from harmonica_rt.live.streams.angle_stream import AngleStream
from harmonica_rt.live.streams.connection import Connection
from harmonica_rt.live.streams.layout import Columns, Inputs
from harmonica_rt.live.streams.lsl import Inlet


class TargetStream:
    """It is connected and timed as an angle's stream is. `names` are known from the first connection on."""

    def __init__(self, name: str, inputs: Inputs, scope: str, alerts: Alerts) -> None:
        self.names: tuple[str, ...] = ()
        self._inputs, self._alerts, self._own_alerts = inputs, alerts, Alerts()
        self._connection = Connection("angle", name, self._fit, scope, self._own_alerts)
        self._reader = AngleReader(1.0, may_wrap=False)
        self._stream = AngleStream(self._connection, self._reader, self._own_alerts)

    def at(self, end_s: float, samples: int, period_s: float) -> Floats | None:
        return self._stream.at(end_s, samples, period_s, -self._stream.latency_s)

    def tend(self) -> None:
        self._stream.tend(None)
        self._alerts.note(*self._own_alerts.take_notes())
        self._own_alerts.expire()
        self.names = self._reader.columns.labels if self._reader.columns else ()
        if self._connection.inlet:
            self._alerts.clear("target_absent")
        else:
            lost = "The targets are not being recorded." if self.names else "Recording waits for the targets."
            self._alerts.hold("target_absent", " ".join([lost, *self._own_alerts.details.values()]))

    def close(self) -> None:
        self._stream.close()

    def _fit(self, inlet: Inlet) -> Columns:
        columns = layout.target_columns(inlet.stream, self._inputs)
        if self.names not in ((), columns.labels):
            raise InputError(
                f"Stream {inlet.stream.name!r} has other channels than before. Set it as it was."
            )
        return columns
