"""The live streams as numbered, timed blocks, through all that can happen to a source."""

import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.streams.angle_feed import AngleReader, AngleStream
from harmonica_rt.live.streams.connection import Connection
from harmonica_rt.live.streams.host_clock import HostClock
from harmonica_rt.live.streams.layout import (
    Columns,
    Inputs,
    Signal,
    SurplusError,
    angle_columns,
    counter_columns,
    emg_columns,
    named_counters,
)
from harmonica_rt.live.streams.lsl import Inlet, Stream, StreamLostError, now_s
from harmonica_rt.live.streams.sequencer import Sequencer
from harmonica_rt.timing.counter import LEAST_SAMPLES, Counts, find_counters
from harmonica_rt.timing.timeline import Piece

_RATE_OVER_S = 2.0
_RATE_TOLERANCE = 0.01
_FIRST_ROWS_S = 0.6  # the longest wait for enough rows to tell a counter


class Block(NamedTuple):
    """Samples without a gap."""

    first: int  # counted from the first sample ever, lost ones included
    lost: int  # just before this block
    emg: Floats
    angle: Floats | None  # where it came in the same stream; see `Feed.angle_of`
    end_s: float  # the time of the last sample
    fresh_until_s: float  # after this it is a backlog


class Feed:
    """`expected` is what the streams must fit, and `origin` its name. Until it is set, any will do."""

    def __init__(self, inputs: Inputs, origin: str, scope: str, alerts: Alerts) -> None:
        self.expected: Signal | None = None
        self.samples = self.lost_samples = self.clock_jumps = self.connections = 0
        self.period_s = self._end_s = math.nan
        self._inputs, self._origin, self._alerts = inputs, origin, alerts
        self._stream: Stream | None = None
        self._sequencer: Sequencer
        self._forerunner: Sequencer | None = None  # of the same source, before its program started again
        self._counting: list[int] = []  # that source's columns that were seen to count
        self._connection = Connection("emg", inputs.emg_stream, self._fit_emg, scope, alerts)
        self.angle, self._angle_stream = AngleReader(inputs.angle_scale), None
        if inputs.angle_stream is not None:
            connection = Connection("angle", inputs.angle_stream, self._fit_angle, scope, alerts)
            self._angle_stream = AngleStream(connection, self.angle, alerts, inputs.is_angle_optional)
        self._clock = HostClock(inputs.max_lag_s)
        self._heard_s, self._is_silent, self._is_new = now_s(), False, False

    @property
    def signal(self) -> Signal | None:
        """What the blocks hold, once all streams that are needed have been connected."""
        emg, angle = self._connection.layout[0] if self.connections else None, self.angle.columns
        if emg is None or (self._inputs.has_angle and angle is None and not self._inputs.is_angle_optional):
            return None
        dofs, unit = (angle.count, self.angle.unit) if angle else (self._awaited_dofs(), self._angle_unit())
        return Signal(1 / self.period_s, emg.count, emg.labels, emg.unit, dofs, unit)

    def pull(self, timeout_s: float) -> list[Block]:
        """Wait for samples, or while there is no connection, for one."""
        if not (inlet := self._connection.inlet):
            if self._connection.wait(timeout_s):
                self.tend()
            return []
        try:
            rows, stamps = inlet.pull(timeout_s)
        except StreamLostError:
            self._connection.lose()
            self._alerts.clear("emg_silent")
            return []
        if len(rows):
            self._heard_s = now_s()
            pieces = self._sequencer.push(rows, stamps, self._heard_s)
            if not self._counting and self._sequencer.search.columns:
                self._note_counters(inlet.stream)
            if self._is_silent:
                self._is_silent = False
                self._alerts.clear("emg_silent")
        else:
            # A new stream is called silent until its first block, which may be waiting for its counter.
            is_over = self._is_silent and (not self._is_new or now_s() - self._heard_s > _FIRST_ROWS_S)
            pieces = self._sequencer.flush() if is_over else []
        return [self._place(*each, inlet.correction_s, self._heard_s) for each in pieces]

    def angle_of(self, block: Block) -> Floats | None:
        """(samples, degrees of freedom), NaN where unknown. The later the call, the less is guessed."""
        if not self._angle_stream:
            return block.angle
        angle = self._angle_stream.at(block.end_s, len(block.emg), self.period_s)
        if angle is None and (dofs := self._awaited_dofs()):
            return np.full((len(block.emg), dofs), np.nan, np.float32)
        return angle

    def tend(self) -> None:
        """Connect, and look for slow faults. Call it several times a second."""
        silent_s = now_s() - self._heard_s
        if inlet := self._connection.tend(silent_s):
            self._connect(inlet.stream)
        if self._angle_stream:
            self._angle_stream.tend(self._angle_unit())
        if self._connection.inlet is None:
            self._alerts.clear("emg_silent")
        elif self._is_new or silent_s > self._clock.patience_s:
            self._is_silent = True
            self._alerts.hold("emg_silent", f"Stream {self._inputs.emg_stream!r} sends no samples.")
        else:
            self._check_timing()

    def close(self) -> None:
        self._connection.close()
        if self._angle_stream:
            self._angle_stream.close()

    def _awaited_dofs(self) -> int:
        return self.expected.dofs if self.expected and self._inputs.has_angle else 0

    def _angle_unit(self) -> str:
        return self.expected.angle_unit if self.expected else ""

    def _fit_emg(self, inlet: Inlet) -> tuple[Columns, Columns | None]:
        stream = inlet.stream
        try:
            emg = self._emg_columns(stream, self._counting if self._is_same_source(stream) else [])
        except SurplusError:  # which may be a counter without a label
            inlet.open(is_exact=True)
            columns = range(stream.channel_count)
            found = find_counters(inlet.peek(LEAST_SAMPLES, _FIRST_ROWS_S), columns, vouched=columns)
            emg = self._emg_columns(stream, [column for column, _ in found])
        holds_angle = self._inputs.angle_channel is not None and not self._angle_stream
        angle = self._fit_angle(inlet) if holds_angle else None
        inlet.open(is_exact=True)  # for a counter's sake
        return emg, angle

    def _fit_angle(self, inlet: Inlet) -> Columns:
        return angle_columns(inlet.stream, self._inputs, self.expected, self._origin)

    def _emg_columns(self, stream: Stream, counting: list[int]) -> Columns:
        return emg_columns(stream, self._inputs, self.expected, self._origin, counting)

    def _note_counters(self, stream: Stream) -> None:
        self._counting = self._sequencer.search.columns
        if self.expected is None:  # else the channels are settled
            self._connection.layout = self._emg_columns(stream, self._counting), self._connection.layout[1]

    def _is_same_source(self, stream: Stream) -> bool:
        return self._stream is not None and replace(self._stream, uid=stream.uid) == stream

    def _connect(self, stream: Stream) -> None:
        if angle := self._connection.layout[1]:
            self.angle.connect(angle, self._angle_unit())
        if not (is_same_source := self._is_same_source(stream)):
            self._counting = []
        # Else it is only a new link, and the counter says what that cost.
        if stream != self._stream or not self._sequencer.search.counter:
            self._forerunner = self._sequencer if is_same_source else None
            columns = counter_columns(stream, self._inputs), named_counters(stream, self._inputs)
            self._sequencer = Sequencer(stream.rate_hz, *columns, is_patient=self.expected is None)
        self.period_s, self._stream = 1 / stream.rate_hz, stream
        self._clock = HostClock(self._inputs.max_lag_s)
        self._heard_s, self._is_new = now_s(), True
        self.connections += 1
        self._alerts.clear("emg_rate", "counter_idle")

    def _place(self, rows: Counts, piece: Piece, correction_s: float, arrival_s: float) -> Block:
        clock, count, lost = self._clock, piece.samples, 0
        end_s, jumped = clock.place(piece.end_stamp + correction_s, piece.step_s, arrival_s)
        if jumped or piece.step_s or piece.counted or self._is_new:
            lost = self._account(rows, piece, end_s, jumped)
        if clock.least_age_s > self._inputs.max_lag_s:
            self._alerts.flash("emg_late", f"Samples arrive {1000 * clock.least_age_s:.0f} ms late at best.")
        first = self.samples + lost
        self.samples, self._end_s = first + count, end_s
        fresh_until_s = end_s - count * self.period_s + max(clock.least_age_s, 0.0) + clock.patience_s
        emg_at, angle_at = self._connection.layout
        values = _narrowed(rows)
        angle = self.angle.take(values, angle_at) if angle_at else None
        return Block(first, lost, values[:, emg_at.index].copy(), angle, end_s, fresh_until_s)

    def _account(self, rows: Counts, piece: Piece, end_s: float, jumped: bool) -> int:
        """Report a break in the stamps, and give the number of samples that are missing there."""
        gap_s, counted = piece.step_s, piece.counted
        passed_s = end_s - self._end_s - piece.samples * self.period_s
        if forerunner := self._forerunner:
            counted = forerunner.lost_until(rows, passed_s) if self.samples else None
            self._forerunner = None
        if counted is not None:
            gap_s = counted * self.period_s
        elif jumped or self._is_new:  # the stamps cannot tell, so this host's clock must
            gap_s = passed_s
            if not gap_s > self._clock.patience_s:
                gap_s = self.period_s if self._is_new and self.samples else 0.0  # a new source never joins on
        self._is_new = False
        if jumped:
            self.clock_jumps += 1
            self._alerts.flash("emg_clock", "The EMG's timestamps jumped, or are not from LSL's clock.")
        if lost := round(gap_s / self.period_s):
            self.lost_samples += lost
            self._alerts.flash("samples_lost", f"{lost} samples never arrived.")
        return lost

    def _check_timing(self) -> None:
        if self._inputs.counter_channel and self._sequencer.has_no_counter:
            detail = f"Channel {self._inputs.counter_channel!r} counts no samples, so the stamps are used."
            self._alerts.hold("counter_idle", detail)
        if rate_hz := self._sequencer.timeline.measure_rate_hz(_RATE_OVER_S):
            if abs(rate_hz * self.period_s - 1) > _RATE_TOLERANCE:
                detail = f"The EMG arrives at {rate_hz:.0f} Hz, but its stream says {1 / self.period_s:g} Hz."
                self._alerts.hold("emg_rate", detail)
            else:
                self._alerts.clear("emg_rate")


def _narrowed(rows: Counts) -> Floats:
    if rows.dtype == np.float32:
        return cast(Floats, rows)
    with np.errstate(over="ignore"):  # the decoder reports what is not finite
        return rows.astype(np.float32)
