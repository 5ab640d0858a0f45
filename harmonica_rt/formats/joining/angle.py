"""Puts an angle on the EMG's clock."""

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
from harmonica_rt.formats.joining.angle_times import checked_times_s
from harmonica_rt.formats.joining.own_clock import find_counting, in_step, stated_rate
from harmonica_rt.formats.joining.turns import full_turn, unwrapped
from harmonica_rt.timing.clock import FAR_S, Clock, counted_clock
from harmonica_rt.timing.slow_signal import SlowSignal

_TRIAL_S = 60.0  # times that start before this count from a trial's start, not from a computer's
_ZERO_S = 0.1
_EPOCH_S = 1e9  # and those after this are dates
_OFFSET_HINT = "--angle-offset, which is added to the angle's times"


class JoinedAngle(NamedTuple):
    read: Callable[[range], Floats]  # at rows of the EMG
    rows: range  # that it covers


@dataclass(frozen=True, eq=False)
class AngleJoiner:
    home: Track  # the EMG's
    clock: Clock
    wanted: range  # of its rows
    rate_hz: float | None  # --angle-fs
    offset_s: float | None  # --angle-offset
    began_s: tuple[float | None, float | None] | None  # for a second file: the dates of the EMG's and its own
    notes: list[str]

    def join(self, pick: Pick) -> JoinedAngle:
        track, clock = pick.track, self.clock
        turn, is_sparse = _survey(pick)
        is_paired = self._is_paired(track)
        if is_paired and track.samples > self.home.samples + 2:
            self.notes.append("The angle outlasts the EMG, so their overlap is used.")
        if is_paired and not (turn or is_sparse or self.offset_s):
            covered = (
                clock.length
                if track.samples >= clock.samples
                else clock.rows_of(np.array([track.samples])).item()
            )
            return JoinedAngle(lambda rows: pick.spread(clock, rows), range(covered))
        values = pick.read()
        if turn:
            values = unwrapped(values, turn)
            self.notes.append(
                f"The angle wraps around, so it is unwrapped: "
                f"{np.nanmin(values):.4g} to {np.nanmax(values):.4g}."
            )
        if is_paired:
            clock = clock.retimed(clock.rate_hz, 0.0)
            times_s, claimed_hz = clock.times_s(clock.rows_of(np.arange(len(values)))), None
        else:
            self._refuse_jumps()
            times_s, claimed_hz = self._own_times_s(pick, len(values))
            clock = self._emg_clock_for(track)
            times_s = times_s + self._shift_s(pick, times_s, clock)
        known = np.isfinite(times_s) & (np.isfinite(values).any(axis=1) | (not is_sparse))
        signal = SlowSignal.of(
            values[known], times_s[known] + (self.offset_s or 0.0), None if is_sparse else claimed_hz
        )
        rows = self._covered(pick, signal, clock)
        if len(lost := signal.dropouts - clock.start_s) and not (is_paired and clock.lost):
            self.notes.append(
                f"The angle drops out {len(lost)} time(s), for {np.diff(lost).sum():.3g} s in all, and is "
                f"unknown there. The first is at {lost[0, 0]:.3f} s."
            )
        if len(signal.rests):
            self.notes.append(
                f"The angle seems to be sent only on change, so it keeps its value in {len(signal.rests)} "
                f"pause(s), of up to {np.diff(signal.rests).max():.3g} s."
            )
        return JoinedAngle(lambda some: signal.at(clock.times_s(np.arange(some.start, some.stop))), rows)

    def _is_paired(self, track: Track) -> bool:
        """Whether each of its samples was taken with one of the EMG's."""
        home, is_elsewhere = self.home, self.began_s is not None
        if track is home and self.rate_hz:
            raise InputError("The angle is a column beside the EMG, and has its rate. Leave out --angle-fs.")
        if self.rate_hz or (is_elsewhere and (track.times_s is not None or track.rates_hz)):
            return False
        if track.times_s is not None and home.times_s is None:
            return False
        return in_step(track, home) and (track.samples == home.samples or not self.clock.lost)

    def _own_times_s(self, pick: Pick, samples: int) -> tuple[Doubles, float | None]:
        """With the rate that the angle claims, as `SlowSignal.of` takes it."""
        track = pick.track
        rate_hz = self.rate_hz or stated_rate(track, "angle", "--angle-fs")
        if samples > 1 and track.times_s is not None and np.isfinite(track.times_s).any():
            times_s = checked_times_s(pick, track.times_s[:samples], rate_hz, bool(self.rate_hz))
            return times_s, (rate_hz or 0.0) if track.is_stamped else None
        if samples > 1 and rate_hz:
            return self._even_times_s(pick, samples, rate_hz), None
        raise InputError(
            f"The angle {track} has no rate or times of its own, and the EMG has {self.home.samples} "
            "samples. Give its rate with --angle-fs, or pass --angle none."
        )

    def _even_times_s(self, pick: Pick, samples: int, rate_hz: float) -> Doubles:
        clock = self.clock
        own = counted_clock(samples, rate_hz, pick.track.start_s or 0.0, find_counting(pick.track))
        times_s = own.times_s(own.rows_of(np.arange(samples)))
        if pick.track.start_s is not None or own.lost:
            return times_s
        if clock.lost and self.began_s is None and self.offset_s is None:
            # In one file, the angle may have lost what the EMG lost. Only its length can say.
            is_short, is_whole = (
                abs(samples - n / clock.rate_hz * rate_hz) <= 2
                for n in (self.home.samples, self.home.samples + clock.lost)
            )
            if is_short and not is_whole:
                taken = (times_s * clock.rate_hz).astype(np.int64)
                return times_s + (clock.rows_of(taken) - taken) / clock.rate_hz
            if not is_whole:
                raise InputError(
                    f"The EMG has lost samples, and the file does not say whether the angle {pick} lost them "
                    "too. If it ran on, pass --angle-offset 0; else --angle none."
                )
        return times_s

    def _refuse_jumps(self) -> None:
        for row, step_s in self.clock.jumps:
            if self.wanted.start < row < self.wanted.stop:
                raise InputError(f"{describe_jump(self.clock, row, step_s)}, or pass --angle none.")

    def _emg_clock_for(self, track: Track) -> Clock:
        """An angle that has only a rate is not led astray by the scatter of the EMG's stamps."""
        if track.times_s is None:
            return self.clock.retimed(self.clock.rate_hz, self.clock.start_s)
        if self.home.kept_times and self.began_s is not None:
            times_s = self.home.kept_times()
            if len(rows := np.flatnonzero(np.isfinite(times_s))[::256]):
                return replace(self.clock, knot_rows=rows, knot_times_s=times_s[rows])
        return self.clock

    def _shift_s(self, pick: Pick, times_s: Doubles, clock: Clock) -> float:
        """From the angle's times to the EMG's."""
        track, start_s, first_s = pick.track, clock.start_s, float(np.nanmin(times_s))
        emg_began_s, began_s = self.began_s or (None, None)
        dates = [
            0.0 if own_s > _EPOCH_S else each for each, own_s in ((emg_began_s, start_s), (began_s, first_s))
        ]
        if dates[0] is not None and dates[1] is not None:
            self.notes.append("The angle is aligned with the EMG by the dates and times of both.")
            return dates[1] - dates[0]
        if track.times_s is None and track.start_s is None:
            why = "The angle states no start, and" if began_s is None else "The EMG has no date, so the angle"
            self.notes.append(f"{why} is taken to start with the EMG.")
            return start_s
        is_apart = start_s > _ZERO_S and (
            abs(first_s) < _ZERO_S or self.home.is_stamped or start_s - first_s > _TRIAL_S
        )
        is_own_clock = self.began_s is not None or (self.home.times_s is None and start_s > _EPOCH_S)
        if is_own_clock and first_s < _TRIAL_S and is_apart and not track.is_stamped:
            if np.nanmax(times_s) > start_s and self.offset_s is None:
                raise InputError(
                    f"The EMG's times start at {start_s:.6g} s and the angle's at {first_s:.6g} s. "
                    f"Pass --angle-offset 0 if the angle's count from the EMG's start, or --angle-offset "
                    f"{-start_s:.4f} if both are from one clock."
                )
            self.notes.append("The angle is aligned by its times, taking them to count from the EMG's start.")
            return start_s
        ahead = (
            f": it starts {abs(first_s - start_s):.6g} s {'after' if first_s > start_s else 'before'} the EMG"
        )
        self.notes.append(
            f"The angle is aligned with the EMG by its times{ahead * (abs(first_s - start_s) > 5e-4)}."
        )
        return 0.0

    def _covered(self, pick: Pick, signal: SlowSignal, clock: Clock) -> range:
        """The rows that it reaches."""
        wanted, slack_s = self.wanted, 1.001 * signal.reach_s
        first_s, last_s = signal.span_s
        begins_s, ends_s = clock.time_s(wanted.start), clock.time_s(wanted[-1])
        first = 0 if first_s - slack_s <= begins_s else bisect_left(wanted, first_s - 1e-7, key=clock.time_s)
        end = (
            len(wanted)
            if last_s + slack_s >= ends_s
            else bisect_left(wanted, last_s + 1e-7, key=clock.time_s)
        )
        if first < end and signal.times_s[-1] >= clock.start_s:
            return wanted[first:end]
        start_s, offset_s = clock.time_s(wanted.start) - wanted.start / clock.rate_hz, self.offset_s or 0.0
        raise InputError(
            f"The angle {pick} and the EMG do not overlap in time: by their clocks, the angle runs from "
            f"{first_s - start_s:.10g} to {signal.times_s[-1] - start_s:.10g} s of the EMG. Mend that with "
            f"{_OFFSET_HINT} ({offset_s + start_s - first_s:.4f} starts them together), or pass --angle none."
        )


def describe_jump(clock: Clock, row: int, step_s: float) -> str:
    """With a way on."""
    at_s = row / clock.rate_hz
    why = f"and the limit is {FAR_S:g} s for a gap, " if step_s > FAR_S else "but its counter does not, "
    return (
        f"The EMG's stamps jump {'ahead' if step_s > 0 else 'back'} by {abs(step_s):.6g} s at {at_s:.4f} s, "
        f"{why * (step_s > 0)}so its two parts are not on one clock. Read one, "
        f"with --end {math.floor(at_s * 1e4) / 1e4:.10g} or --start {math.ceil(at_s * 1e4) / 1e4:.10g}"
    )


def _survey(pick: Pick) -> tuple[float | None, bool]:
    """The turn at which it wraps, and whether most rows are empty, as in a table that holds two rates."""
    unit, turn, known, last = pick.track.columns[pick.places[0]].unit, None, 0, None
    for block in pick.blocks():
        block = block[np.isfinite(block).all(axis=1)]
        known += len(block)
        block = block if last is None else np.vstack([last, block])
        turn, last = turn or full_turn(block, unit), block[-1:]
    return turn, 1 < known <= pick.track.samples // 2 and _is_interleaved(pick)


def _is_interleaved(pick: Pick) -> bool:
    rows = np.flatnonzero(np.isfinite(next(pick.blocks())).all(axis=1))
    return len(rows) > 2 and bool(np.median(np.diff(rows)) > 1)
