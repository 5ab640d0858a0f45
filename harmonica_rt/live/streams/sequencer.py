"""Cuts a stream's rows into runs without a gap, by its sample counter if it has one, and by its stamps."""

from collections.abc import Sequence

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.timing.counter import LEAST_SAMPLES, Counter, find_counter
from harmonica_rt.timing.timeline import Piece, Timeline

_TRIES = 8  # at finding a counter, since a stream's first samples may be ragged


class Sequencer:
    """`candidates` are the columns that may hold a counter, the likeliest first."""

    def __init__(self, rate_hz: float, candidates: Sequence[int]) -> None:
        self.timeline = Timeline(rate_hz)
        self.counter_column: int | None = None
        self._rate_hz, self._candidates, self._tries = rate_hz, candidates, _TRIES
        self._first: list[Floats] = []
        self._held: Floats | None = None

    @property
    def has_no_counter(self) -> bool:
        return self.counter_column is None and not self._tries

    def push(self, rows: Floats, stamps: Doubles, arrival_s: float) -> list[tuple[Floats, Piece]]:
        """The rows that are given back may be views of `rows`."""
        counts = None if self.counter_column is None else rows[:, self.counter_column]
        pieces = self.timeline.push(stamps, arrival_s, counts)
        if self._tries:
            self._look_for_counter(rows)
        if self._held is None and len(pieces) == 1 and pieces[0].samples == len(rows):
            return [(rows, pieces[0])]
        self._held = rows.copy() if self._held is None else np.concatenate([self._held, rows])
        return self._take(pieces)

    def flush(self) -> list[tuple[Floats, Piece]]:
        return self._take(self.timeline.flush())

    def _take(self, pieces: list[Piece]) -> list[tuple[Floats, Piece]]:
        if self._held is None:
            return []
        *runs, rest = np.split(self._held, np.cumsum([piece.samples for piece in pieces], dtype=int))
        self._held = rest if len(rest) else None
        return list(zip(runs, pieces, strict=True))

    def _look_for_counter(self, rows: Floats) -> None:
        self._first.append(rows.copy())
        if sum(map(len, self._first)) >= LEAST_SAMPLES:
            first, self._first, self._tries = np.concatenate(self._first), [], self._tries - 1
            if found := find_counter(first, self._candidates):
                (self.counter_column, step), self._tries = found, 0
                self.timeline.counter = Counter(step, self._rate_hz, first.item(-1, self.counter_column))
