"""The live streams as numbered, timed blocks, across losses, restarts and clock jumps."""

import math
from dataclasses import replace
from typing import NamedTuple

from harmonica_rt.arrays import Floats
from harmonica_rt.columns.naming import numbering_notes
from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.streams import layout
from harmonica_rt.live.streams.angle_feed import AngleFeed
from harmonica_rt.live.streams.connection import Connection
from harmonica_rt.live.streams.layout import Columns, Inputs, Signal
from harmonica_rt.live.streams.lsl import Inlet, Stream, now_s
from harmonica_rt.live.streams.target_feed import TargetStream
from harmonica_rt.timing.counter import LEAST_SAMPLES, Counts, find_counters
from harmonica_rt.timing.host_clock import HostClock
from harmonica_rt.timing.sequencer import Sequencer
from harmonica_rt.timing.timeline import Piece

_RATE_WINDOW_S = 2.0
_ARRIVAL_RATE_TOLERANCE = 0.01
_FIRST_ROWS_S = 0.6  # the longest wait for enough rows to tell a counter


class Block(NamedTuple):
    """Samples without a gap."""

    first: int  # counted from the first sample ever, lost ones included
    lost: int  # just before this block
    emg: Floats
    angle: Floats | None  # where it came in the same stream; see `Feed.angle_of`
    end_s: float  # the time of the last sample, less the latency that its stream declares
    fresh_until_s: float  # after this it is a backlog
    targets: Floats | None = None  # as the angle; see `Feed.completed`
    angle_turn: float = 0.0  # at which its sensor wraps, once that is known
    pause_s: float = 0.0  # for which the source stood still before this block, though it lost no samples


class _Layout(NamedTuple):
    """Of the EMG's stream."""

    emg: Columns
    angle: Columns | None
    targets: Columns | None


class Feed:
    """`expected` is what the streams must fit, and `origin` its name. Until `expect`, any will do."""

    def __init__(self, inputs: Inputs, origin: str, scope: str, alerts: Alerts) -> None:
        self.expected: Signal | None = None
        self.samples = self.lost_samples = self.clock_jumps = self.connections = 0
        self.period_s = self._end_s = math.nan
        self._inputs, self._origin, self._alerts = inputs, origin, alerts
        self._stream: Stream | None = None
        self._sequencer: Sequencer
        self._old_sequencer: Sequencer | None = None  # of the same source, before its program started again
        self._connection = Connection("emg", inputs.emg_stream, self._fit_emg, scope, alerts)
        self.angle = AngleFeed(inputs, self._fit_angle, scope, alerts)
        self._target_stream = None
        if inputs.target_stream is not None:
            self._target_stream = TargetStream(inputs.target_stream, inputs, scope, alerts)
        self._clock = HostClock(inputs.max_lag_s)
        self._is_new = False  # connected, but no block has come yet

    @property
    def signal(self) -> Signal | None:
        """What the blocks hold, once all streams that are needed have been connected."""
        needs_angle = self._inputs.has_angle and not self._inputs.is_angle_optional
        if not self.connections or (needs_angle and self.angle.reader.columns is None):
            return None
        emg, targets = self._connection.layout.emg, self._connection.layout.targets
        names = self._target_stream.names if self._target_stream else targets.labels if targets else ()
        if self._target_stream and not names:
            return None
        signal = Signal(
            1 / self.period_s, emg.count, emg.labels, emg.unit, self.angle.dofs, self.angle.reader.unit, names
        )
        return replace(signal, latency_shift_s=self.angle.latency_shift_s)

    def expect(self, signal: Signal) -> None:
        self.expected = signal
        self.angle.reader.expect(signal)

    def pull(self, timeout_s: float) -> list[Block]:
        """Wait for samples, or while there is no connection, for one."""
        connection = self._connection
        if not (inlet := connection.inlet):
            if connection.wait(timeout_s):
                self.tend()
            return []
        rows, stamps = connection.pull(timeout_s)
        if len(rows):
            self._alerts.clear("emg_silent")
            had_counters = bool(self._sequencer.counters)
            pieces = self._sequencer.push(rows, stamps, connection.received_s)
            # Where anything is expected, the model or the session has fixed the channels.
            if self.expected is None and self._sequencer.counters and not had_counters:
                emg = self._emg_columns(inlet.stream, self._sequencer.counters)
                connection.layout = connection.layout._replace(emg=emg)
        else:
            # The search for a counter may be holding a new stream's first rows.
            patience_s = _FIRST_ROWS_S if self._is_new else self._clock.allowed_lag_s
            pieces = self._sequencer.flush() if now_s() - connection.received_s > patience_s else []
        return [self._make_block(*each, inlet) for each in pieces]

    def angle_of(self, block: Block) -> Floats | None:
        """(samples, degrees of freedom), NaN where unknown. A later call extrapolates less."""
        return self.angle.at(block.angle, block.first, len(block.emg), block.end_s)

    def completed(self, block: Block, angle: Floats | None) -> Block:
        """For recording: with the angle from `angle_of`, its turn, and the targets, NaN where unknown."""
        if self._target_stream:
            block = block._replace(targets=self._target_stream.at(block.end_s, len(block.emg), self.period_s))
        return block._replace(angle=angle, angle_turn=self.angle.reader.turn)

    def tend(self) -> None:
        """Connect, and look for slow faults. Call it several times a second."""
        if inlet := self._connection.tend():
            self._on_connected(inlet.stream)
        self.angle.tend()
        if self._target_stream:
            self._target_stream.tend()
        if self._connection.inlet is None:
            return
        if self._is_new or now_s() - self._connection.received_s > self._clock.allowed_lag_s:
            self._alerts.hold("emg_silent", f"Stream {self._inputs.emg_stream!r} sends no samples.")
        else:
            self._check_timing()

    def close(self) -> None:
        self._connection.close()
        self.angle.close()
        if self._target_stream:
            self._target_stream.close()

    def _fit_emg(self, inlet: Inlet) -> _Layout:
        stream = inlet.stream
        if self._is_same_source(stream):
            return self._connection.layout
        try:
            emg = self._emg_columns(stream, [])
        except layout.ExtraChannelsError:
            # One may be a counter without a label. The sequencer searches only once a stream is accepted.
            columns = range(stream.channel_count)
            found = find_counters(inlet.peek(LEAST_SAMPLES, _FIRST_ROWS_S), columns, vouched=columns)
            emg = self._emg_columns(stream, [column for column, _ in found])
        holds_angle = self._inputs.angle_channel is not None and self._inputs.angle_stream is None
        angle = self._fit_angle(inlet) if holds_angle else None
        holds_targets = self._inputs.target is not None and not self._target_stream
        return _Layout(emg, angle, layout.target_columns(stream, self._inputs) if holds_targets else None)

    def _fit_angle(self, inlet: Inlet) -> Columns:
        return layout.angle_columns(inlet.stream, self._inputs, self.expected, self._origin)

    def _emg_columns(self, stream: Stream, counters: list[int]) -> Columns:
        return layout.emg_columns(stream, self._inputs, self.expected, self._origin, counters)

    def _is_same_source(self, stream: Stream) -> bool:
        return self._stream is not None and replace(self._stream, uid=stream.uid) == stream

    def _on_connected(self, stream: Stream) -> None:
        self.angle.follow_emg(stream, self._connection.layout.angle)
        self._alerts.note(*numbering_notes("--channels", self._inputs.channels, stream.labels))
        # A new link to the same stream keeps its sequencer, whose counter then gives the samples lost.
        if stream != self._stream or not self._sequencer.counters:
            self._old_sequencer = self._sequencer if self._is_same_source(stream) else None
            candidates = layout.counter_candidates(stream, self._inputs)
            named = layout.named_counters(stream, self._inputs)
            self._sequencer = Sequencer(stream.rate_hz, candidates, named, always_holds=self.expected is None)
        self.period_s = 1 / stream.rate_hz
        self._stream = stream
        self._clock = HostClock(self._inputs.max_lag_s)
        self._is_new = True
        self.connections += 1
        self._alerts.clear("emg_rate", "counter_idle")

    def _make_block(self, rows: Counts, piece: Piece, inlet: Inlet) -> Block:
        clock = self._clock
        end_s, jumped = clock.to_host_time(
            piece.end_stamp + inlet.correction_s, piece.step_s, self._connection.received_s
        )
        is_break = jumped or piece.step_s or piece.counted or self._is_new
        passed_s = end_s - self._end_s - piece.samples * self.period_s
        lost = self._count_lost(rows, piece, passed_s, jumped) if is_break else 0
        pause_s = passed_s - lost * self.period_s
        if clock.least_age_s > self._inputs.max_lag_s:
            self._alerts.flash("emg_late", f"Samples arrive {1000 * clock.least_age_s:.0f} ms late at best.")
        first = self.samples + lost
        self.samples = first + piece.samples
        self._end_s = end_s
        start_s = end_s - piece.samples * self.period_s
        fresh_until_s = start_s + max(clock.least_age_s, 0.0) + clock.allowed_lag_s
        columns = self._connection.layout
        angle = self.angle.take(columns.angle.take(rows), self.samples) if columns.angle else None
        targets = columns.targets.take(rows) if columns.targets else None
        emg = columns.emg.take(rows)
        block = Block(first, lost, emg, angle, end_s - inlet.stream.latency_s, fresh_until_s, targets)
        if is_break and pause_s > clock.allowed_lag_s:
            self._alerts.flash(
                "emg_clock", f"The EMG paused for {pause_s:.1f} s, but its counter lost nothing."
            )
            return block._replace(pause_s=pause_s)
        return block

    def _count_lost(self, rows: Counts, piece: Piece, passed_s: float, jumped: bool) -> int:
        """Report a break in the stamps, and give the number of samples that are missing there."""
        gap_s = piece.step_s
        counted = piece.counted
        if self._old_sequencer:
            counted = self._old_sequencer.lost_in_restart(rows, passed_s) if self.samples else None
            self._old_sequencer = None
        if counted is not None:
            gap_s = counted * self.period_s
        elif jumped or self._is_new:  # the stamps cannot measure the gap, so this host's clock does
            gap_s = passed_s
            if not gap_s > self._clock.allowed_lag_s:
                # A new connection may not continue the old one, so it counts as one lost sample.
                gap_s = self.period_s if self._is_new and self.samples else 0.0
        self._is_new = False
        if jumped:
            self.clock_jumps += 1
            self._alerts.flash("emg_clock", "The EMG's timestamps jumped, or are not from LSL's clock.")
        if lost := round(gap_s / self.period_s):
            self.lost_samples += lost
            self._alerts.flash("samples_lost", f"{lost} samples never arrived.")
        return lost

    def _check_timing(self) -> None:
        if self._inputs.counter_channel and not (self._sequencer.tries_left or self._sequencer.counters):
            detail = f"Channel {self._inputs.counter_channel!r} counts no samples, so the stamps are used."
            self._alerts.hold("counter_idle", detail)
        if rate_hz := self._sequencer.timeline.measure_rate_hz(_RATE_WINDOW_S):
            if abs(rate_hz * self.period_s - 1) > _ARRIVAL_RATE_TOLERANCE:
                detail = f"The EMG arrives at {rate_hz:.0f} Hz, but its stream says {1 / self.period_s:g} Hz."
                self._alerts.hold("emg_rate", detail)
            else:
                self._alerts.clear("emg_rate")
