"""What a reader finds in a file, before anything is chosen from it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import accumulate
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Ints
from harmonica_rt.columns.roles import Column, Role
from harmonica_rt.formats.limits import MAX_RATE_HZ, check_shape

Read: TypeAlias = Callable[[slice], NDArray[Any]]
_Key = TypeVar("_Key")


@dataclass(frozen=True, eq=False)
class Track:
    """Columns on one clock: a dataset, a variable, a stream or a table."""

    name: str
    samples: int
    columns: Sequence[Column]
    read: Read  # takes a start and a stop within `samples`; gives (samples, columns)
    rates_hz: tuple[float, ...] = ()  # as the file states it: several where it contradicts itself
    times_s: Doubles | None = None  # of each sample
    named_emg: bool = False  # the file calls the whole track EMG, though some columns may not be
    start_s: float | None = None  # of the first sample, where there is a rate and no times
    is_stamped: bool = False  # the times were read from a computer's clock, not computed by an exporter
    row_times_s: Callable[[], Doubles] | None = None  # reads a session's stamps, lost samples included
    latency_s: float | None = 0.0  # declared, and taken off its times; None if a recorder did not ask for it
    turn: float = 0.0  # at which an angle wrapped, that was unwrapped as it was recorded
    grid: tuple[int, ...] = ()  # its rows and columns of electrodes, where it is stored so
    holds_markers: bool = False  # as the file says; other markers show by how few they are

    @property
    def labels(self) -> list[str]:
        return [column.label for column in self.columns]

    @property
    def rate_hz(self) -> float | None:
        """The stated rate, if there is one and it may be true."""
        return self.rates_hz[0] if len(self.rates_hz) == 1 and 0 < self.rates_hz[0] < MAX_RATE_HZ else None

    @property
    def stated_rates(self) -> str:
        rates = " and ".join(f"{rate:g} Hz" for rate in self.rates_hz)
        return f"the stated rate{'s' if len(self.rates_hz) > 1 else ''} {rates}"

    def name_of(self, place: int) -> str:
        """A lone column with no label goes by its track's name."""
        return self.columns[place].label or (self.name.rpartition("/")[2] if len(self.columns) == 1 else "")

    def having(self, *roles: Role) -> list[int]:
        return [place for place, column in enumerate(self.columns) if column.role in roles]

    def with_role(self, old: Role, new: Role) -> "Track":
        columns = [replace(column, role=new) if column.role == old else column for column in self.columns]
        return replace(self, columns=columns)

    def __str__(self) -> str:
        rate = f" at {self.rates_hz[0]:g} Hz" if self.rates_hz else ""
        return f"{self.name!r} ({self.samples} x {len(self.columns)}{rate})"


@dataclass(frozen=True, eq=False)
class Contents:
    tracks: Sequence[Track]
    true_spikes: Sequence[Ints] = ()
    notes: Sequence[str] = ()
    began_s: float | None = None  # the date of time 0, in seconds since 1970
    asked_efforts: tuple[float, ...] = ()  # as a recording's


def cut_short_notes(count: int, stated: int, things: str) -> list[str]:
    return [f"The file is cut short: {count} of its {stated} {things} are read."] if count < stated else []


def places_by(keys: Iterable[_Key]) -> dict[_Key, list[int]]:
    places: dict[_Key, list[int]] = {}
    for place, key in enumerate(keys):
        places.setdefault(key, []).append(place)
    return places


def chained(parts: Sequence[Track]) -> Track:
    """The first track, which the others continue."""
    firsts = [0, *accumulate(part.samples for part in parts)]

    def read(rows: slice) -> NDArray[Any]:
        pieces = []
        for part, first in zip(parts, firsts, strict=False):
            if (start := max(rows.start - first, 0)) < (stop := min(rows.stop - first, part.samples)):
                pieces.append(part.read(slice(start, stop)))
        return np.vstack(pieces)

    return replace(parts[0], samples=firsts[-1], read=read) if len(parts) > 1 else parts[0]


def in_records(size: int, read: Callable[[int, int], NDArray[Any]]) -> Read:
    """`Track.read` for a format of records of `size` samples. `read` takes the first record and the end."""

    def read_rows(rows: slice) -> NDArray[Any]:
        return read(rows.start // size, -(-rows.stop // size))[rows.start % size :][: rows.stop - rows.start]

    return read_rows


def read_once(name: str, samples: int, channels: int, read: Callable[[], NDArray[Any]]) -> Read:
    """`Track.read` for a format that can only be read whole."""

    @cache
    def whole() -> NDArray[Any]:
        check_shape(repr(name), samples, channels)
        return read()

    return lambda rows: whole()[rows]
