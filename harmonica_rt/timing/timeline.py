"""Even sample times from a source's own timestamps, which jitter, bunch, drift and step.

Delays only ever make a stamp late, so the timeline follows the stamps' lower envelope. A stamp far off it
may follow lost samples, or be an outlier, or open a burst. Samples are then held: unless the clock has
stepped, later stamps come back to the envelope. A live stream can hold them for a moment, and a file longer.

If delays are exponential with a mean of j, then n pushes in a row are all late by L with a chance of
exp(-n L / j). So lateness counts as a loss once n L / j passes a bar. A counter needs none of this.
"""

import math
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.timing.counter import Counter, Counts

HOLD_S = 0.03
MAX_DRIFT = 0.03  # the fastest that the envelope rises, as a share of elapsed time
_BAR, _LEAST_JITTERS = 20.0, 5.0  # n L / j; and L / j, however long it lasts, for delays come in spells
_EARLY_S = 0.025  # a stamp may always be so early
COUNTED_S = 0.25  # beside a counter, only a greater step of the stamps is worth a wait
_LEAST_LIFT_S = 0.25  # for which a slight lateness must last
_WARM_UP_S, _WARM_UP_PUSHES, _WARM_UP_JITTER_S = 0.2, 12, 0.1  # at first the jitter is unknown
_EXACT_S = 1e-4  # so little jitter is no chance, and shows sooner
_BACKLOG_S, _CELL_S = 0.4, 0.025  # so long a push holds many of the source's; and what stands for one of them
_LEVEL_SAMPLES, _FEW_SAMPLES = 64, 4  # that a new level is read from; that count as a whole push
_JITTER_PUSHES = 20  # that it is averaged over


class Piece(NamedTuple):
    """The next samples, which follow each other without a gap."""

    samples: int
    end_stamp: float  # of the last, on the source's clock
    step_s: float  # by which the stamps stepped before the first, beyond what was counted; usually 0
    counted: int | None = None  # samples lost before the first, where a counter says


class Timeline:
    """Give `jitter_s` where it is known. `counter` may be set at any time, and `push` then needs counts."""

    def __init__(
        self,
        rate_hz: float,
        hold_s: float = HOLD_S,
        max_drift: float = MAX_DRIFT,
        jitter_s: float | None = None,
    ) -> None:
        self.counter: Counter | None = None
        self._period_s, self._hold_s, self._max_drift = 1 / rate_hz, hold_s, max_drift
        self._end = math.nan
        self._jitter_s, self._chunk_s = jitter_s or 0.0, 0.0
        self._pushes, self._warm_up_s = (0, _WARM_UP_S) if jitter_s is None else (_JITTER_PUSHES, 0.0)
        self._earliest_s, self._latest_s = -_WARM_UP_JITTER_S, _WARM_UP_JITTER_S  # bounds of a usual error
        self._held: list[Doubles] = []
        self._held_since_s = 0.0
        self._counted: int | None = None  # for the next piece
        self._lift = _Lift()
        self._nominal_s = self._drift_s = 0.0
        self._is_warm = False
        self._set_bounds()

    def push(self, stamps: Doubles, arrival_s: float, counts: Counts | None = None) -> list[Piece]:
        if self.counter is None or counts is None:
            return self._push(stamps, arrival_s)
        pieces: list[Piece] = []
        while len(stamps):
            if run := self.counter.run_length(counts):
                self._counted = self._counted or 0
            else:
                late = (stamps.item(0) - self._end) / self._period_s - sum(map(len, self._held)) - 1
                if (
                    lost := self.counter.lost_before(counts, late if math.isfinite(late) else None)
                ) is not None:
                    pieces += self.flush()
                    self._end, self._counted = self._end + lost * self._period_s, lost
                run = self.counter.run_length(counts) or len(stamps)
            pieces += self._push(stamps[:run], arrival_s)
            stamps, counts = stamps[run:], counts[run:]
        return pieces

    def flush(self) -> list[Piece]:
        """Give up what is held, as no more stamps are coming to explain it."""
        return self._release(math.inf) if self._held else []

    def measure_rate_hz(self, over_s: float) -> float | None:
        """The true rate since the last answer, once that much signal has passed."""
        if self._nominal_s < max(over_s, 500 * self._jitter_s):
            return None
        stretch = max(1 + self._drift_s / self._nominal_s, 1e-3)
        self._nominal_s = self._drift_s = 0.0
        return 1 / (self._period_s * stretch)

    def _push(self, stamps: Doubles, arrival_s: float) -> list[Piece]:
        if not self._is_warm and len(stamps) > 1 and len(stamps) * self._period_s > _BACKLOG_S:
            cell = math.ceil(_CELL_S / self._period_s)
            cells = np.split(stamps, range(cell, len(stamps), cell))
            return [piece for each in cells for piece in self._push(each, arrival_s)]
        if not self._held:
            error_s = stamps.item(-1) - self._end - len(stamps) * self._period_s
            if self._earliest_s < error_s < self._latest_s or self._is_counted(error_s):
                return [self._accept(len(stamps), error_s, 0.0)]
            self._held_since_s = arrival_s
        self._held.append(stamps.copy())
        return self._release(arrival_s)

    def _is_counted(self, error_s: float) -> bool:
        return self._counted is not None and 0 < error_s < COUNTED_S

    def _explained_s(self, pushes: float) -> float:
        """The greatest lateness of so many pushes that may be mere delay."""
        return 0.75 * self._period_s + self._jitter_s * max(_LEAST_JITTERS, _BAR / pushes)

    def _set_bounds(self) -> None:
        least_pushes = _WARM_UP_PUSHES / (2 if self._jitter_s < _EXACT_S else 1)
        self._is_warm |= self._warm_up_s <= 0 and self._pushes >= least_pushes
        if self._is_warm:
            # Long chunks bring no second stamp while samples are held, so they get more benefit of the doubt.
            self._latest_s = self._explained_s(max(self._hold_s / max(self._chunk_s, self._period_s), 1))
            self._earliest_s = -max(_EARLY_S, self._latest_s)

    def _accept(self, samples: int, error_s: float, step_s: float) -> Piece:
        span_s = samples * self._period_s
        if self._is_warm and self._counted is None and error_s > self._explained_s(math.inf):
            lift = self._lift
            lift.add(error_s, span_s)
            if lift.span_s >= _LEAST_LIFT_S and lift.least_s > self._explained_s(lift.pushes):
                # Too slight to hold samples for, and too lasting for a delay: a loss that is counted late.
                step_s, self._lift = step_s + lift.least_s, _Lift()
                self._end += lift.least_s
            drift_s = 0.0
        else:
            if self._lift.pushes:
                self._learn(self._lift.first_s)
                self._lift = _Lift()
            self._learn(error_s)
            drift_s = min(error_s, self._max_drift * span_s)
        self._end += span_s + drift_s
        self._chunk_s = max(span_s, 0.8 * self._chunk_s)
        self._warm_up_s -= span_s
        if self._is_warm:
            self._nominal_s += span_s
            self._drift_s += drift_s
        self._set_bounds()
        counted = self._counted
        self._counted = 0 if counted is not None and self._held else None
        return Piece(samples, self._end, step_s, counted)

    def _learn(self, error_s: float) -> None:
        self._pushes += 1
        clipped_s = min(abs(error_s), 2 * self._latest_s)  # so that one stall does not blind it
        self._jitter_s += (clipped_s - self._jitter_s) / min(self._pushes, _JITTER_PUSHES)

    def _release(self, arrival_s: float) -> list[Piece]:
        stamps, ends = np.concatenate(self._held), np.cumsum([len(each) for each in self._held])
        if math.isnan(self._end):
            last = stamps.item(-1)
            self._end = (last if math.isfinite(last) else arrival_s) - len(stamps) * self._period_s
        pieces, step_s, done = [], 0.0, 0
        while done < len(stamps):
            errors = stamps[done:] - self._end - self._period_s * np.arange(1, len(stamps) - done + 1)
            errors[~(np.abs(stamps[done:]) < 1e10)] = 0.0  # such a stamp tells nothing
            usual = np.flatnonzero((self._earliest_s < errors) & (errors < self._latest_s))
            if len(usual):
                count = int(usual[-1]) + 1
                if len(inner := ends[(ends > done) & (ends < done + count)]):
                    self._learn(errors.item(inner[0] - done - 1))
                pieces.append(self._accept(count, errors.item(count - 1), step_s))
                done, step_s = done + count, 0.0
                if math.isfinite(arrival_s):  # what is left has been waiting only since it came
                    since_s = arrival_s - (len(stamps) - done) * self._period_s
                    self._held_since_s = max(self._held_since_s, since_s)
            elif arrival_s - self._held_since_s < self._hold_s:
                break
            else:
                level_s = _level(errors)
                count = int(np.flatnonzero(np.abs(errors - level_s) < self._latest_s)[-1]) + 1
                pushes = max(int(np.sum((ends > done) & (ends <= done + count))), 1)
                if 0 < level_s < self._explained_s(min(pushes, count / _FEW_SAMPLES)):
                    pieces.append(self._accept(count, level_s, 0.0))
                    done += count
                else:
                    step_s, self._end, self._lift = level_s, self._end + level_s, _Lift()
        self._held = [part for part in np.split(stamps[done:], ends[ends > done] - done) if len(part)]
        self._counted = self._counted if self._held else None
        return pieces


class _Lift:
    """A run of late pushes."""

    def __init__(self) -> None:
        self.pushes, self.span_s, self.first_s, self.least_s = 0, 0.0, 0.0, math.inf

    def add(self, error_s: float, span_s: float) -> None:
        self.pushes, self.span_s = self.pushes + 1, self.span_s + span_s
        self.first_s, self.least_s = self.first_s or error_s, min(self.least_s, error_s)


def _level(errors: Doubles) -> float:
    """Where the stamps have stepped to."""
    first = np.sort(errors[:_LEVEL_SAMPLES])
    return float(errors[errors > 0].min() if first[len(first) // 2] > 0 else first[len(first) // 4])
