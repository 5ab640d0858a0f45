"""Even sample times from a source's own timestamps, which jitter, bunch, drift and step.

Delays only make a stamp late, so the timeline follows the stamps' lower envelope. A stamp far from it may
follow lost samples, or be an outlier, or start a burst. Samples are then held: unless the clock has stepped,
later stamps return to the envelope. A live stream can hold them briefly, and a file longer.

If delays are exponential with a mean of j, then n pushes in a row are all late by L with a chance of
exp(-n L / j). So lateness counts as a loss once n L / j passes a threshold. A counter needs none of this.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.timing.counter import Counter, Counts

MAX_DRIFT = 0.03  # the fastest that the envelope rises, as a share of elapsed time
COUNTED_S = 0.25  # beside a counter, samples are held only for a greater step of the stamps
_HOLD_S = 0.03
_LOSS_THRESHOLD = 20.0  # of n L / j
_MIN_LOSS_JITTERS = 5.0  # L / j, however long the lateness lasts, since delays are correlated
_EARLY_S = 0.025  # a stamp may always be this early
_MIN_LATE_RUN_S = 0.25  # how long a slight lateness must last to count as a loss
_WARM_UP_S, _WARM_UP_PUSHES = 0.2, 12  # until the jitter is known
_WARM_UP_JITTER_S = 0.1  # assumed until then
_EXACT_S = 1e-4  # with less jitter, half of those pushes are enough
_BACKLOG_S = 0.4  # in the warm-up, a longer push is taken as several of the source's chunks
_CELL_S = 0.025  # the length assumed for each of those
_LEVEL_SAMPLES = 64  # from which a new level is measured
_MIN_PUSH_SAMPLES = 4  # that count as a whole push
_JITTER_PUSHES = 20  # over which the jitter is averaged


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
        hold_s: float = _HOLD_S,
        max_drift: float = MAX_DRIFT,
        jitter_s: float | None = None,
    ) -> None:
        self.counter: Counter | None = None
        self._period_s = 1 / rate_hz
        self._hold_s = hold_s
        self._max_drift = max_drift
        self._end_s = math.nan  # the envelope at the last accepted sample
        self._jitter_s = jitter_s or 0.0
        self._chunk_s = 0.0
        self._pushes, self._warm_up_s = (0, _WARM_UP_S) if jitter_s is None else (_JITTER_PUSHES, 0.0)
        self._earliest_s, self._latest_s = -_WARM_UP_JITTER_S, _WARM_UP_JITTER_S  # bounds of a usual error
        self._held: list[Doubles] = []
        self._held_since_s = 0.0
        self._counted: int | None = None  # for the next piece
        self._late = _LateRun()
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
                late = (stamps.item(0) - self._end_s) / self._period_s - sum(map(len, self._held)) - 1
                lost = self.counter.lost_before(counts, late if math.isfinite(late) else None)
                if lost is not None:
                    pieces += self.flush()
                    self._end_s += lost * self._period_s
                    self._counted = lost
                run = self.counter.run_length(counts) or len(stamps)
            pieces += self._push(stamps[:run], arrival_s)
            stamps, counts = stamps[run:], counts[run:]
        return pieces

    def flush(self) -> list[Piece]:
        """Release the held samples without waiting for more stamps."""
        return self._release(math.inf) if self._held else []

    def measure_rate_hz(self, over_s: float) -> float | None:
        """The true rate since the last answer, once that much signal has passed."""
        if self._nominal_s < max(over_s, 500 * self._jitter_s):
            return None
        period_ratio = max(1 + self._drift_s / self._nominal_s, 1e-3)
        self._nominal_s = self._drift_s = 0.0
        return 1 / (self._period_s * period_ratio)

    def _push(self, stamps: Doubles, arrival_s: float) -> list[Piece]:
        if not self._is_warm and len(stamps) > 1 and len(stamps) * self._period_s > _BACKLOG_S:
            cell = math.ceil(_CELL_S / self._period_s)
            cells = np.split(stamps, range(cell, len(stamps), cell))
            return [piece for each in cells for piece in self._push(each, arrival_s)]
        if not self._held:
            error_s = stamps.item(-1) - self._end_s - len(stamps) * self._period_s
            is_counted = self._counted is not None and 0 < error_s < COUNTED_S
            if self._earliest_s < error_s < self._latest_s or is_counted:
                return [self._accept(len(stamps), error_s, 0.0)]
            self._held_since_s = arrival_s
        self._held.append(stamps.copy())
        return self._release(arrival_s)

    def _max_delay_s(self, pushes: float) -> float:
        """The greatest lateness that delay alone explains in this many pushes in a row."""
        return 0.75 * self._period_s + self._jitter_s * max(_MIN_LOSS_JITTERS, _LOSS_THRESHOLD / pushes)

    def _set_bounds(self) -> None:
        least_pushes = _WARM_UP_PUSHES / (2 if self._jitter_s < _EXACT_S else 1)
        self._is_warm |= self._warm_up_s <= 0 and self._pushes >= least_pushes
        if self._is_warm:
            # With long chunks, no second stamp arrives while samples are held, so the bound is wider.
            self._latest_s = self._max_delay_s(max(self._hold_s / max(self._chunk_s, self._period_s), 1))
            self._earliest_s = -max(_EARLY_S, self._latest_s)

    def _accept(self, samples: int, error_s: float, step_s: float) -> Piece:
        span_s = samples * self._period_s
        if self._is_warm and self._counted is None and error_s > self._max_delay_s(math.inf):
            late = self._late
            late.pushes += 1
            late.span_s += span_s
            late.first_s = late.first_s or error_s
            late.least_s = min(late.least_s, error_s)
            if late.span_s >= _MIN_LATE_RUN_S and late.least_s > self._max_delay_s(late.pushes):
                # A loss too small to hold samples for is counted here, once it has outlasted any delay.
                step_s += late.least_s
                self._end_s += late.least_s
                self._late = _LateRun()
            drift_s = 0.0
        else:
            if self._late.pushes:
                self._update_jitter(self._late.first_s)
                self._late = _LateRun()
            self._update_jitter(error_s)
            drift_s = min(error_s, self._max_drift * span_s)
        self._end_s += span_s + drift_s
        self._chunk_s = max(span_s, 0.8 * self._chunk_s)
        self._warm_up_s -= span_s
        if self._is_warm:
            self._nominal_s += span_s
            self._drift_s += drift_s
        self._set_bounds()
        counted = self._counted
        self._counted = 0 if counted is not None and self._held else None
        return Piece(samples, self._end_s, step_s, counted)

    def _update_jitter(self, error_s: float) -> None:
        self._pushes += 1
        clipped_s = min(abs(error_s), 2 * self._latest_s)  # so that one stall does not hide later losses
        self._jitter_s += (clipped_s - self._jitter_s) / min(self._pushes, _JITTER_PUSHES)

    def _release(self, arrival_s: float) -> list[Piece]:
        stamps = np.concatenate(self._held)
        ends = np.cumsum([len(each) for each in self._held])
        if math.isnan(self._end_s):
            last = stamps.item(-1)
            self._end_s = (last if math.isfinite(last) else arrival_s) - len(stamps) * self._period_s
        pieces = []
        step_s = 0.0
        done = 0
        while done < len(stamps):
            errors = stamps[done:] - self._end_s - self._period_s * np.arange(1, len(stamps) - done + 1)
            errors[~(np.abs(stamps[done:]) < 1e10)] = 0.0  # not a real time
            usual = np.flatnonzero((self._earliest_s < errors) & (errors < self._latest_s))
            if len(usual):
                count = int(usual[-1]) + 1
                if len(inner := ends[(ends > done) & (ends < done + count)]):
                    self._update_jitter(errors.item(inner[0] - done - 1))
                pieces.append(self._accept(count, errors.item(count - 1), step_s))
                done += count
                step_s = 0.0
                if math.isfinite(arrival_s):  # the rest has been held only since it arrived
                    since_s = arrival_s - (len(stamps) - done) * self._period_s
                    self._held_since_s = max(self._held_since_s, since_s)
            elif arrival_s - self._held_since_s < self._hold_s:
                break
            else:
                level_s = _level(errors)
                count = int(np.flatnonzero(np.abs(errors - level_s) < self._latest_s)[-1]) + 1
                pushes = max(int(np.sum((ends > done) & (ends <= done + count))), 1)
                if 0 < level_s < self._max_delay_s(min(pushes, count / _MIN_PUSH_SAMPLES)):
                    pieces.append(self._accept(count, level_s, 0.0))
                    done += count
                else:
                    step_s = level_s
                    self._end_s += level_s
                    self._late = _LateRun()
        self._held = [part for part in np.split(stamps[done:], ends[ends > done] - done) if len(part)]
        self._counted = self._counted if self._held else None
        return pieces


@dataclass
class _LateRun:
    """Late pushes in a row, with the lateness of the first and of the least late."""

    pushes: int = 0
    span_s: float = 0.0
    first_s: float = 0.0
    least_s: float = math.inf


def _level(errors: Doubles) -> float:
    """Where the stamps have stepped to."""
    first = np.sort(errors[:_LEVEL_SAMPLES])
    return float(errors[errors > 0].min() if first[len(first) // 2] > 0 else first[len(first) // 4])
