"""Cuts a stream's rows into runs without a gap, by its sample counter if it has one, and by its stamps."""

import math
from collections.abc import Collection, Sequence

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.timing.counter import LEAST_SAMPLES, Counter, Counts, find_counters
from harmonica_rt.timing.timeline import Piece, Timeline

_TRIES = 8  # to find a counter, since a stream's first samples may be irregular
_MIN_STEPS_TO_RELEASE = 4  # fewer cannot show that nothing is lost
_MIN_STEPS_TO_REJECT = 16  # fewer cannot show that a column is no counter
_MAX_COUNT_ERROR_S = 0.1  # across a restart, against the time that has passed


class Sequencer:
    """`candidates` are the columns that may count, the likeliest first. `named` are called counters.

    During the search, rows are held where a likely counter skips; with `always_holds`, wherever there is one.
    """

    def __init__(
        self,
        rate_hz: float,
        candidates: Sequence[int],
        named: Collection[int] = (),
        always_holds: bool = False,
    ) -> None:
        self.timeline = Timeline(rate_hz)
        self.counters: list[int] = []  # all columns that count; the timeline follows the first
        self.tries_left = _TRIES
        self._rate_hz, self._candidates, self._named = rate_hz, candidates, named
        self._always_holds = always_holds
        self._seen: list[Counts] = []  # in this try
        self._possible = np.array(candidates, int)  # the candidates that `_seen` has not ruled out
        self._held: list[tuple[Counts, Doubles, float]] = []  # the pulls that the timeline has not got
        self._pending: Counts | None = None  # the rows whose stamps it holds

    def push(self, rows: Counts, stamps: Doubles, arrival_s: float) -> list[tuple[Counts, Piece]]:
        """The rows that are given back may be views of `rows`."""
        if not self.tries_left:
            return self._cut(rows, stamps, arrival_s)
        self._held.append((rows.copy(), stamps.copy(), arrival_s))
        self._seen.append(rows.copy())
        if len(seen := np.vstack(self._seen)) >= LEAST_SAMPLES:
            self._seek_counter(seen)
        elif self._must_hold(seen):
            return []
        return self._release()

    def flush(self) -> list[tuple[Counts, Piece]]:
        return self._release() + self._take(self.timeline.flush())

    def lost_in_restart(self, rows: Counts, gap_s: float) -> int | None:
        """The samples lost before a restarted stream's first rows, if the amplifier kept counting."""
        if not self.timeline.counter:
            return None
        lost = self.timeline.counter.lost_before(rows[:, self.counters[0]], gap_s * self._rate_hz)
        return lost if lost and abs(lost / self._rate_hz - gap_s) < _MAX_COUNT_ERROR_S else None

    def _seek_counter(self, seen: Counts) -> None:
        self._seen.clear()
        self._possible = np.array(self._candidates, int)
        self.tries_left -= 1
        if found := list(find_counters(seen, self._candidates, self._named)):
            self.counters = [column for column, _ in found]
            self.tries_left = 0
            column, step = found[0]
            released = len(seen) - sum(len(rows) for rows, _, _ in self._held)
            last = seen.item(released - 1, column) if released else math.nan
            self.timeline.counter = Counter(step, self._rate_hz, last, is_exact=seen.dtype == np.float64)

    def _must_hold(self, seen: Counts) -> bool:
        values = seen[:, self._possible]
        is_whole = (np.isfinite(values) & (values == np.round(values))).all(axis=0)
        steps = np.diff(values[:, is_whole].astype(np.float64), axis=0)
        is_rising = np.count_nonzero(steps <= 0, axis=0) <= 1  # but for a wrap
        self._possible = self._possible[is_whole][is_rising]
        steps = steps[:, is_rising]
        if len(steps) < _MIN_STEPS_TO_RELEASE or not len(self._possible):
            return bool(len(self._possible))
        shares = np.mean(steps == np.median(steps, axis=0), axis=0)
        is_likely = (shares >= 0.5) | (len(steps) < _MIN_STEPS_TO_REJECT)
        return bool((is_likely & ((shares < 1) | self._always_holds)).any())

    def _release(self) -> list[tuple[Counts, Piece]]:
        held, self._held = self._held, []
        return [run for pull in held for run in self._cut(*pull)]

    def _cut(self, rows: Counts, stamps: Doubles, arrival_s: float) -> list[tuple[Counts, Piece]]:
        pieces = self.timeline.push(stamps, arrival_s, rows[:, self.counters[0]] if self.counters else None)
        if self._pending is None and len(pieces) == 1 and pieces[0].samples == len(rows):
            return [(rows, pieces[0])]
        self._pending = rows.copy() if self._pending is None else np.concatenate([self._pending, rows])
        return self._take(pieces)

    def _take(self, pieces: list[Piece]) -> list[tuple[Counts, Piece]]:
        if self._pending is None:
            return []
        *runs, rest = np.split(self._pending, np.cumsum([piece.samples for piece in pieces], dtype=int))
        self._pending = rest if len(rest) else None
        return list(zip(runs, pieces, strict=True))
