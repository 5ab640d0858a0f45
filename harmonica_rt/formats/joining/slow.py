"""Puts an angle or a target on the EMG's clock."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.errors import InputError
from harmonica_rt.formats.choose import Pick
from harmonica_rt.formats.contents import Track
from harmonica_rt.formats.joining.own_clock import find_counting, in_step
from harmonica_rt.formats.joining.slow_times import checked_times_s
from harmonica_rt.model_parts.limits import MAX_CALIBRATED_S
from harmonica_rt.timing.clock import FAR_S, Clock, counted_clock
from harmonica_rt.timing.glitches import blank, describe_unknown, drop_glitches, runs_of
from harmonica_rt.timing.slow_signal import SlowSignal, are_markers
from harmonica_rt.timing.turns import full_turn, unwrapped

_MAX_TRIAL_START_S = 60.0  # times that start earlier count from a trial's start, not from a computer's
_ZERO_S = 0.1  # a start within this counts as 0
_MIN_DATE_S = 1e9  # later times are seconds since 1970
_TARGET_MEND = "So it cannot be put on the EMG's clock. Save it with its times, or pass --target none"


class Joined(NamedTuple):
    read: Callable[[range], Floats]  # at rows of the EMG
    rows: range  # that it covers
    turn: float = 0.0  # at which it wrapped


@dataclass(frozen=True, eq=False)
class Joiner:
    emg: Track
    clock: Clock  # the EMG's
    wanted: range  # of its rows
    rate_hz: float | None  # --angle-fs
    offset_s: float | None  # --angle-offset
    dates_s: tuple[float | None, float | None] | None  # with --angle-file: the EMG's date, and that file's
    notes: list[str]
    target: str = ""  # its name, unless the angle is joined

    def join(self, pick: Pick) -> Joined:
        track, clock = pick.track, self.clock
        turn, is_sparse = _survey(pick)
        turn = 0.0 if self.target else turn or track.turn
        is_paired = self._is_paired(track)
        if is_paired and track.samples > self.emg.samples + 2:
            self._note("outlasts the EMG, so their overlap is used")
        if is_paired and not (turn or is_sparse or self.offset_s):
            return self._row_by_row(pick)
        values = pick.read()
        if turn:
            values = unwrapped(values, turn, has_wrapped=bool(track.turn))
            span = f"{np.nanmin(values):.4g} to {np.nanmax(values):.4g}"
            self._note(f"wraps around at {turn:.6g}, so it is unwrapped: {span}")
        is_known = np.isfinite(values).any(axis=1) | (not is_sparse)
        is_held = bool(self.target) and self._holds_markers(track, int(is_known.sum()))
        if is_paired:
            clock = clock.retimed(clock.rate_hz, 0.0)
            times_s = clock.sample_times_s(len(values))
        else:
            if jumps := clock.jumps_within(self.wanted):
                raise InputError(f"{describe_jump(clock, *jumps[0])}, or pass --{self._kind} none.")
            marks_s = track.times_s if is_held else None
            times_s = self._own_times_s(pick) if marks_s is None else np.fmax.accumulate(marks_s)
            clock = self._emg_clock_for(track)
            times_s = times_s + self._shift_s(track, times_s, clock.start_s)
        is_known &= np.isfinite(times_s)
        values, times_s = values[is_known], times_s[is_known] + (self.offset_s or 0.0)
        if is_held:
            self._note(f"has {len(values)} marker(s). It is 0 until the first, and each is then held")
            signal = SlowSignal.of_markers(values, times_s, clock.start_s)
        else:
            if self.target:
                self._drop_glitches(values, times_s - clock.start_s)
            is_stream = track.is_stamped and _has_times(track) and not (is_paired or is_sparse)
            claimed_hz = (self.rate_hz or max(track.rates_hz, default=0.0)) if is_stream else None
            signal = SlowSignal.of(values, times_s, claimed_hz)
        rows = self._covered(pick, signal, clock)
        if not (is_paired and clock.lost):
            self._note(*describe_unknown("drops out", signal.dropouts - clock.start_s))
        if len(signal.rests):
            pauses = f"{len(signal.rests)} pause(s), of up to {np.diff(signal.rests).max():.3g} s"
            self._note(f"seems to be sent only on change, so it keeps its value in {pauses}")

        def read(some: range) -> Floats:
            at = np.arange(some.start, some.stop)
            return signal.at(np.where((at >= rows.start) & (at < rows.stop), clock.times_s(at), np.nan))

        return Joined(read, rows, turn)

    def _row_by_row(self, pick: Pick) -> Joined:
        clock, first = self.clock, self.wanted.start
        rows = range(clock.rows_of(np.array([min(pick.track.samples, clock.samples)])).item())
        if not self.target or len(self.wanted) > MAX_CALIBRATED_S * clock.rate_hz:  # which is never fitted
            return Joined(lambda some: pick.read_rows(clock, some), rows)
        values = pick.read_rows(clock, self.wanted)
        self._drop_glitches(values, (first + np.arange(len(values))) / clock.rate_hz)
        return Joined(lambda some: values[some.start - first : some.stop - first], rows)

    def _holds_markers(self, track: Track, count: int) -> bool:
        span_s = self.clock.length / self.clock.rate_hz  # at most, whatever the unit of its times
        if track.times_s is None:
            return count < track.samples and are_markers(count, span_s, 0.0)
        span_s = min(span_s, np.fmax.reduce(track.times_s) - np.fmin.reduce(track.times_s))
        return track.holds_markers or are_markers(count, span_s, max(track.rates_hz, default=0.0))

    def _drop_glitches(self, values: Floats, times_s: Doubles) -> None:
        empty = [] if self.clock.lost else runs_of(~np.isfinite(values[:, 0]))
        self._note(*blank("has no value", empty, values[:, 0], times_s))
        self._note(*drop_glitches(values[:, 0], times_s))

    def _note(self, *predicates: str) -> None:
        subject = f"The target {self.target!r}" if self.target else "The angle"
        self.notes.extend(f"{subject} {predicate}." for predicate in predicates)

    def _refusal(self, cause: str, mend: str) -> InputError:
        """`mend` names options that only the angle has."""
        return InputError(f"The {self._kind} {cause}. {_TARGET_MEND if self.target else mend}.")

    @property
    def _kind(self) -> str:
        return "target" if self.target else "angle"

    def _is_paired(self, track: Track) -> bool:
        """Whether each of its samples was taken with one of the EMG's."""
        if track is self.emg and self.rate_hz:
            raise InputError("The angle is a column beside the EMG, and has its rate. Leave out --angle-fs.")
        if self.rate_hz or (self.dates_s and (track.times_s is not None or track.rates_hz)):
            return False
        is_placed = track.times_s is not None or (track.start_s is not None and track.rates_hz)
        if is_placed and (track.times_s is None) != (self.emg.times_s is None):
            return False
        return in_step(track, self.emg) and (track.samples == self.emg.samples or not self.clock.lost)

    def _own_times_s(self, pick: Pick) -> Doubles:
        track = pick.track
        if not (rate_hz := self.rate_hz or track.rate_hz) and track.rates_hz:
            raise self._refusal(f"{pick} has {track.stated_rates}", "Give the true one with --angle-fs")
        if track.times_s is not None and _has_times(track):
            return checked_times_s(
                pick, track.times_s[: track.samples], rate_hz, bool(self.rate_hz), self._refusal
            )
        if track.samples < 2 or not rate_hz:
            cause = f"{track} has no rate or times of its own, and the EMG has {self.emg.samples} samples"
            raise self._refusal(cause, "Give its rate with --angle-fs, or pass --angle none")
        own = counted_clock(track.samples, rate_hz, track.start_s or 0.0, find_counting(track))
        times_s = own.sample_times_s(track.samples)
        clock = self.clock
        is_placed = track.start_s is not None or own.lost or self.dates_s or self.offset_s is not None
        # In one file, it may have lost what the EMG lost. Only its length shows that.
        surplus = track.samples - self.emg.samples / clock.rate_hz * rate_hz
        if is_placed or not clock.lost or abs(surplus - clock.lost / clock.rate_hz * rate_hz) <= 2:
            return times_s
        if abs(surplus) > 2:
            doubt = f"the file does not say whether the {self._kind} lost them too"
            mend = "If it ran on, pass --angle-offset 0; else --angle none"
            raise self._refusal(f"{pick} is beside EMG that lost samples, and {doubt}", mend)
        emg_samples = (times_s * clock.rate_hz).astype(np.int64)
        return times_s + (clock.rows_of(emg_samples) - emg_samples) / clock.rate_hz

    def _emg_clock_for(self, track: Track) -> Clock:
        """A signal with only a rate is joined to even times, so the jitter of the EMG's stamps stays out."""
        if track.times_s is None:
            return self.clock.retimed(self.clock.rate_hz, self.clock.start_s)
        if self.emg.row_times_s and self.dates_s:
            times_s = self.emg.row_times_s()
            if len(rows := np.flatnonzero(np.isfinite(times_s))[::256]):
                return replace(self.clock, knot_rows=rows, knot_times_s=times_s[rows])
        return self.clock

    def _shift_s(self, track: Track, times_s: Doubles, start_s: float) -> float:
        """What to add to the signal's times to get the EMG's, which begin at `start_s`."""
        first_s = float(np.nanmin(times_s))
        emg_date_s, date_s = self.dates_s or (None, None)
        emg_zero_s = 0.0 if start_s > _MIN_DATE_S else emg_date_s
        zero_s = 0.0 if first_s > _MIN_DATE_S else date_s
        if emg_zero_s is not None and zero_s is not None:
            self._note("is aligned with the EMG by the dates and times of both")
            return zero_s - emg_zero_s
        if track.times_s is None and track.start_s is None:
            why = "states no start" if date_s is None else "has a date and the EMG has none"
            self._note(f"{why}, so it is taken to start with the EMG")
            return start_s
        is_apart = abs(first_s) < _ZERO_S or self.emg.is_stamped or start_s - first_s > _MAX_TRIAL_START_S
        is_own_clock = self.dates_s or (self.emg.times_s is None and start_s > _MIN_DATE_S)
        is_trial_time = first_s < _MAX_TRIAL_START_S and not track.is_stamped
        if is_own_clock and is_trial_time and is_apart and start_s > _ZERO_S:
            if np.nanmax(times_s) > start_s and self.offset_s is None:
                raise self._refusal(
                    f"has times that start at {first_s:.6g} s, and the EMG's start at {start_s:.6g} s",
                    f"Pass --angle-offset 0 if the angle's count from the EMG's start, or --angle-offset "
                    f"{-start_s:.4f} if both are from one clock",
                )
            self._note("is aligned by its times, taking them to count from the EMG's start")
            return start_s
        way = "after" if first_s > start_s else "before"
        lag_s = abs(first_s - start_s)
        detail = f": it starts {lag_s:.6g} s {way} the EMG" if lag_s > 5e-4 else ""
        self._note(f"is aligned with the EMG by its times{detail}")
        return 0.0

    def _covered(self, pick: Pick, signal: SlowSignal, clock: Clock) -> range:
        """The wanted rows for which the signal is known."""
        rows = self.wanted
        first_s, last_s = signal.span_s
        slack_s = 1.001 * signal.reach_s
        first, end = 0, len(rows)
        if first_s - slack_s > clock.time_s(rows.start):
            first = bisect_left(rows, first_s - 1e-7, key=clock.time_s)
        if last_s + slack_s < clock.time_s(rows[-1]):
            end = bisect_left(rows, last_s + 1e-7, key=clock.time_s)
        if first < end and signal.times_s[-1] >= clock.start_s:
            return rows[first:end]
        start_s = clock.time_s(rows.start) - rows.start / clock.rate_hz
        offset_s = (self.offset_s or 0.0) + start_s - first_s
        raise self._refusal(
            f"{pick} and the EMG do not overlap in time: by their clocks, it runs from "
            f"{first_s - start_s:.10g} to {signal.times_s[-1] - start_s:.10g} s of the EMG",
            f"Mend that with --angle-offset, which is added to the angle's times ({offset_s:.4f} starts them "
            "together), or pass --angle none",
        )


def describe_jump(clock: Clock, row: int, step_s: float) -> str:
    """The message for a jump, with the options that read either side of it."""
    at_s = row / clock.rate_hz
    why = f"and the limit is {FAR_S:g} s for a gap, " if step_s > FAR_S else "but its counter does not, "
    return (
        f"The EMG's stamps jump {'ahead' if step_s > 0 else 'back'} by {abs(step_s):.6g} s at {at_s:.4f} s, "
        f"{why * (step_s > 0)}so its two parts are not on one clock. Read one, "
        f"with --end {math.floor(at_s * 1e4) / 1e4:.10g} or --start {math.ceil(at_s * 1e4) / 1e4:.10g}"
    )


def _has_times(track: Track) -> bool:
    return track.samples > 1 and track.times_s is not None and bool(np.isfinite(track.times_s).any())


def _survey(pick: Pick) -> tuple[float, bool]:
    """The turn at which it wraps or 0, and whether most rows are empty, as in a table of two rates."""
    turn, known, adjacent = 0.0, 0, 0
    last = np.empty((0, len(pick.places)), np.float32)
    for block in pick.blocks():
        rows = np.flatnonzero(np.isfinite(block).all(axis=1))
        known += len(rows)
        adjacent += int(np.count_nonzero(np.diff(rows) == 1))
        block = np.vstack([last, block[rows]])
        turn = max(turn, full_turn(block, pick.columns[0].unit) or 0.0)
        last = block[-1:]
    return turn, 2 * adjacent + 1 < known <= pick.track.samples // 2
