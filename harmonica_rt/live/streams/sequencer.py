"""Cuts a stream's rows into runs without a gap, by its sample counter if it has one, and by its stamps."""

from collections.abc import Collection, Sequence

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.live.streams.counter_search import CounterSearch, Pull
from harmonica_rt.timing.counter import Counts
from harmonica_rt.timing.timeline import Piece, Timeline

_MAX_COUNT_ERROR_S = 0.1  # across a restart, against the time that has passed


class Sequencer:
    """The arguments are those of `CounterSearch`."""

    def __init__(
        self,
        rate_hz: float,
        candidates: Sequence[int],
        named: Collection[int] = (),
        always_holds: bool = False,
    ) -> None:
        self.timeline = Timeline(rate_hz)
        self.search = CounterSearch(rate_hz, candidates, named, always_holds)
        self._rate_hz = rate_hz
        self._pending: Counts | None = None

    def push(self, rows: Counts, stamps: Doubles, arrival_s: float) -> list[tuple[Counts, Piece]]:
        """The rows that are given back may be views of `rows`."""
        if self.search.is_over:
            return self._push(rows, stamps, arrival_s)
        pulls = self.search.push(Pull(rows, stamps, arrival_s))
        self.timeline.counter = self.search.counter
        return [run for pull in pulls for run in self._push(*pull)]

    def flush(self) -> list[tuple[Counts, Piece]]:
        released = [run for pull in self.search.flush() for run in self._push(*pull)]
        return released + self._take(self.timeline.flush())

    def lost_in_restart(self, rows: Counts, gap_s: float) -> int | None:
        """The samples lost before a restarted stream's first rows, if the amplifier kept counting."""
        if not self.search.counter:
            return None
        lost = self.search.counter.lost_before(rows[:, self.search.columns[0]], gap_s * self._rate_hz)
        return lost if lost and abs(lost / self._rate_hz - gap_s) < _MAX_COUNT_ERROR_S else None

    def _push(self, rows: Counts, stamps: Doubles, arrival_s: float) -> list[tuple[Counts, Piece]]:
        counts = rows[:, self.search.columns[0]] if self.search.counter else None
        pieces = self.timeline.push(stamps, arrival_s, counts)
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
