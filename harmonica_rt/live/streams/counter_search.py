"""Looks for a sample counter in a stream's first rows, and keeps back those that it would have to number."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.timing.counter import LEAST_SAMPLES, Counter, Counts, find_counters

_TRIES = 8  # since a stream's first samples may be ragged
_FEW_STEPS, _HABIT_STEPS = 4, 16  # fewer cannot show that nothing is lost; nor that a column is no counter


class Pull(NamedTuple):
    rows: Counts
    stamps: Doubles
    arrival_s: float


class CounterSearch:
    """`candidates` are the columns that may count, the likeliest first. Names vouch for some of them.

    Rows wait only where a likely counter skips; with `is_patient`, wherever there is a likely counter.
    """

    def __init__(
        self, rate_hz: float, candidates: Sequence[int], vouched: Collection[int], is_patient: bool
    ) -> None:
        self.columns: list[int] = []  # all that count
        self.counter: Counter | None = None  # follows the first of them, from the rows that waited
        self._rate_hz, self._candidates, self._vouched = rate_hz, candidates, vouched
        self._is_patient, self._tries = is_patient, _TRIES
        self._seen: Counts | None = None
        self._suspects = np.array(candidates, int)
        self._waiting: list[Pull] = []

    @property
    def is_over(self) -> bool:
        return not self._tries

    def push(self, pull: Pull) -> list[Pull]:
        """Gives those that need wait no longer."""
        self._waiting.append(Pull(pull.rows.copy(), pull.stamps.copy(), pull.arrival_s))
        seen = self._seen = pull.rows.copy() if self._seen is None else np.vstack([self._seen, pull.rows])
        if len(seen) >= LEAST_SAMPLES:
            self._decide(seen)
        elif self._must_wait(seen):
            return []
        return self.flush()

    def flush(self) -> list[Pull]:
        waiting, self._waiting = self._waiting, []
        return waiting

    def _decide(self, seen: Counts) -> None:
        self._seen, self._suspects, self._tries = None, np.array(self._candidates, int), self._tries - 1
        if found := list(find_counters(seen, self._candidates, self._vouched)):
            self.columns, self._tries = [column for column, _ in found], 0
            column, step = found[0]
            passed = len(seen) - sum(len(each.rows) for each in self._waiting)
            last = seen.item(passed - 1, column) if passed else math.nan
            self.counter = Counter(step, self._rate_hz, last, is_exact=seen.dtype == np.float64)

    def _must_wait(self, seen: Counts) -> bool:
        values = seen[:, self._suspects]
        is_whole = (np.isfinite(values) & (values == np.round(values))).all(axis=0)
        steps = np.diff(values[:, is_whole].astype(np.float64), axis=0)
        is_rising = np.count_nonzero(steps <= 0, axis=0) <= 1  # but for a wrap
        self._suspects, steps = self._suspects[is_whole][is_rising], steps[:, is_rising]
        if len(steps) < _FEW_STEPS or not len(self._suspects):
            return bool(len(self._suspects))
        shares = np.mean(steps == np.median(steps, axis=0), axis=0)
        is_likely = (shares >= 0.5) | (len(steps) < _HABIT_STEPS)
        return bool((is_likely & ((shares < 1) | self._is_patient)).any())
