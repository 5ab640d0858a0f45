"""Looks for a sample counter in a stream's first rows, and holds back those that may follow a loss."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.timing.counter import LEAST_SAMPLES, Counter, Counts, find_counters

_TRIES = 8  # since a stream's first samples may be irregular
_MIN_STEPS_TO_RELEASE = 4  # fewer cannot show that nothing is lost
_MIN_STEPS_TO_REJECT = 16  # fewer cannot show that a column is no counter


class Pull(NamedTuple):
    rows: Counts
    stamps: Doubles
    arrival_s: float


class CounterSearch:
    """`candidates` are the columns that may count, the likeliest first. `named` are called counters.

    Rows are held only where a likely counter skips; with `always_holds`, wherever there is one.
    """

    def __init__(
        self, rate_hz: float, candidates: Sequence[int], named: Collection[int], always_holds: bool
    ) -> None:
        self.columns: list[int] = []  # all that count
        self.counter: Counter | None = None  # follows the first of them, from the rows that were held
        self._rate_hz, self._candidates, self._named = rate_hz, candidates, named
        self._always_holds = always_holds
        self._tries_left = _TRIES
        self._seen: Counts | None = None
        self._possible = np.array(candidates, int)  # the candidates that `_seen` has not ruled out
        self._held: list[Pull] = []

    @property
    def is_over(self) -> bool:
        return not self._tries_left

    def push(self, pull: Pull) -> list[Pull]:
        """Gives the pulls that need not be held any longer."""
        self._held.append(Pull(pull.rows.copy(), pull.stamps.copy(), pull.arrival_s))
        seen = self._seen = pull.rows.copy() if self._seen is None else np.vstack([self._seen, pull.rows])
        if len(seen) >= LEAST_SAMPLES:
            self._decide(seen)
        elif self._must_hold(seen):
            return []
        return self.flush()

    def flush(self) -> list[Pull]:
        held, self._held = self._held, []
        return held

    def _decide(self, seen: Counts) -> None:
        self._seen = None
        self._possible = np.array(self._candidates, int)
        self._tries_left -= 1
        if found := list(find_counters(seen, self._candidates, self._named)):
            self.columns = [column for column, _ in found]
            self._tries_left = 0
            column, step = found[0]
            released = len(seen) - sum(len(each.rows) for each in self._held)
            last = seen.item(released - 1, column) if released else math.nan
            self.counter = Counter(step, self._rate_hz, last, is_exact=seen.dtype == np.float64)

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
