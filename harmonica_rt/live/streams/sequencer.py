"""Cuts a stream's rows into runs without a gap, by its sample counter if it has one, and by its stamps."""

from collections.abc import Collection, Sequence

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.live.streams.counter_search import CounterSearch, Pull
from harmonica_rt.timing.counter import Counts
from harmonica_rt.timing.timeline import Piece, Timeline

_AGREEMENT_S = 0.1  # between a count that goes on in a new stream and the time that has passed


class Sequencer:
    """The arguments are those of `CounterSearch`."""

    def __init__(
        self,
        rate_hz: float,
        candidates: Sequence[int],
        vouched: Collection[int] = (),
        is_patient: bool = False,
    ) -> None:
        self.timeline = Timeline(rate_hz)
        self.search = CounterSearch(rate_hz, candidates, vouched, is_patient)
        self._rate_hz = rate_hz
        self._held: Counts | None = None

    @property
    def has_no_counter(self) -> bool:
        return self.search.is_over and not self.search.counter

    def push(self, rows: Counts, stamps: Doubles, arrival_s: float) -> list[tuple[Counts, Piece]]:
        """The rows that are given back may be views of `rows`."""
        if self.search.is_over:
            return self._push(rows, stamps, arrival_s)
        pulls = self.search.push(Pull(rows, stamps, arrival_s))
        self.timeline.counter = self.search.counter
        return [run for pull in pulls for run in self._push(*pull)]

    def flush(self) -> list[tuple[Counts, Piece]]:
        waited = [run for pull in self.search.flush() for run in self._push(*pull)]
        return waited + self._take(self.timeline.flush())

    def lost_until(self, rows: Counts, gap_s: float) -> int | None:
        """Before the first rows of a later stream, if the amplifier counted on while its program was away."""
        if not self.search.counter:
            return None
        lost = self.search.counter.lost_before(rows[:, self.search.columns[0]], gap_s * self._rate_hz)
        return lost if lost and abs(lost / self._rate_hz - gap_s) < _AGREEMENT_S else None

    def _push(self, rows: Counts, stamps: Doubles, arrival_s: float) -> list[tuple[Counts, Piece]]:
        counts = rows[:, self.search.columns[0]] if self.search.counter else None
        pieces = self.timeline.push(stamps, arrival_s, counts)
        if self._held is None and len(pieces) == 1 and pieces[0].samples == len(rows):
            return [(rows, pieces[0])]
        self._held = rows.copy() if self._held is None else np.concatenate([self._held, rows])
        return self._take(pieces)

    def _take(self, pieces: list[Piece]) -> list[tuple[Counts, Piece]]:
        if self._held is None:
            return []
        *runs, rest = np.split(self._held, np.cumsum([piece.samples for piece in pieces], dtype=int))
        self._held = rest if len(rest) else None
        return list(zip(runs, pieces, strict=True))
