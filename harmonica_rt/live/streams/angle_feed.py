"""The angle that goes with each block of EMG, from the EMG's stream or from its own."""

import math
from collections.abc import Callable

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.streams.angle_reader import AngleReader
from harmonica_rt.live.streams.angle_stream import SlowStream
from harmonica_rt.live.streams.angle_track import AngleTrack
from harmonica_rt.live.streams.connection import Connection
from harmonica_rt.live.streams.layout import Columns, Inputs
from harmonica_rt.live.streams.lsl import Inlet, Stream
from harmonica_rt.timing.latency import AS_STAMPED


class AngleFeed:
    """`fit` chooses the columns of the angle's own stream."""

    def __init__(self, inputs: Inputs, fit: Callable[[Inlet], Columns], scope: str, alerts: Alerts) -> None:
        self.reader = AngleReader(inputs.angle_scale)
        self._inputs, self._alerts = inputs, alerts
        self._period_s, self._emg_latency_s = math.nan, 0.0
        self._stream: SlowStream | None = None
        # An angle in the EMG's stream needs times only for --angle-offset. They count the samples.
        self._moved: AngleTrack | None = None
        if inputs.angle_stream is not None:
            connection = Connection("angle", inputs.angle_stream, fit, scope, alerts)
            self._stream = SlowStream(connection, alerts, self.reader.read, inputs.angle_offset_s)
        elif inputs.angle_offset_s:
            self._moved = AngleTrack(1)  # which loads its code before any samples come

    @property
    def dofs(self) -> int:
        if self.reader.columns:
            return self.reader.columns.count
        return self.reader.expected.dofs if self.reader.expected and self._inputs.has_angle else 0

    @property
    def latency_shift_s(self) -> float | None:
        """What the declared latencies add to the angle's times, or None if the model does without that."""
        shift_s = self._emg_latency_s - self._stream.latency_s if self._stream else 0.0
        expected = self.reader.expected
        return None if shift_s and expected and expected.latency_shift_s is None else shift_s

    def follow_emg(self, stream: Stream, columns: Columns | None) -> None:
        """Call it for each connection to the EMG, with the angle's columns if they are in that stream."""
        self._period_s, self._emg_latency_s = 1 / stream.rate_hz, stream.latency_s
        if columns:
            self.reader.connect(columns)
            if self._moved:
                self._moved = AngleTrack(columns.count, self._period_s)

    def take(self, values: Floats, end_sample: int) -> Floats:
        """From the EMG's rows, as they come."""
        angle = self.reader.read(values)
        if self._moved:
            self._moved.add(angle, (end_sample + np.arange(1.0 - len(angle), 1.0)) * self._period_s, 0.0)
        return angle

    def at(self, taken: Floats | None, first: int, samples: int, end_s: float) -> Floats | None:
        """For a block of EMG, and what `take` gave for it. NaN where unknown."""
        shift_s = self._inputs.angle_offset_s + (self.latency_shift_s or 0.0)
        if self._moved:
            track, end_s = self._moved, (first + samples) * self._period_s - shift_s
        elif self._stream and self.reader.columns:
            track, end_s = self._stream.drained(), end_s + self._emg_latency_s - shift_s
        else:
            return np.full((samples, self.dofs), np.nan, np.float32) if self._stream and self.dofs else taken
        track.expect_delay(-shift_s)
        if track.reach_s < (late_s := track.late_s(end_s)) < math.inf:
            self._alerts.flash("angle_late", f"The angle is {1000 * late_s:.0f} ms late.")
        angle = track.at(end_s, samples, self._period_s)
        if self._inputs.is_angle_optional and late_s > track.reach_s:
            angle[:] = math.nan
        return angle

    def tend(self) -> None:
        if self._stream and self._stream.tend():
            self.reader.connect(self._stream.connection.layout)
        if self.latency_shift_s is None:
            self._alerts.note(AS_STAMPED)
        if self.reader.turn:
            self._alerts.note(f"The angle wraps around at {self.reader.turn:.6g}, so it is unwrapped.")

    def close(self) -> None:
        if self._stream:
            self._stream.connection.close()
