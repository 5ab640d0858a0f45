"""Parts a table's columns by their clocks. A time column speaks for the signals that follow it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.formats.contents import Column, Track
from harmonica_rt.formats.readers.text.top import Top
from harmonica_rt.formats.units import seconds_per
from harmonica_rt.timing.counter import counting_step


@dataclass(eq=False)
class _Group:
    times_s: Doubles | None
    start_s: float | None = None
    rate_hz: float | None = None  # of columns that have a rate in place of times
    places: list[int] = field(default_factory=list)

    def is_like(self, other: "_Group") -> bool:
        if self.times_s is None or other.times_s is None:
            return (self.times_s is other.times_s) and (self.start_s, self.rate_hz) == (
                other.start_s,
                other.rate_hz,
            )
        return self.times_s is other.times_s or np.array_equal(self.times_s, other.times_s)


def tracks_by_clock(
    name: str, values: Doubles, columns: list[Column], top: Top, notes: list[str]
) -> list[Track]:
    timed = _time_columns(values, columns)
    times = {
        place: _mended(values[:, place], notes if len(timed) == 1 else [])
        * (seconds_per(columns[place].unit) or 1.0)
        for place in timed
    }
    shared = _frame_times_s(values, columns, top) if not timed else None
    trails = len(timed) > 1 and timed[0] > 0 and timed[-1] == len(columns) - 1  # each follows its signal
    groups: list[_Group] = []
    for place in range(len(columns)):
        nearest = (
            int(np.searchsorted(timed, place))
            if trails
            else max(int(np.searchsorted(timed, place, "right")) - 1, 0)
        )
        own = _Group(times[timed[nearest]] if timed else shared)
        if (timing := top.timings.get(place)) and place not in timed:
            if own.times_s is None:
                own = _Group(None, timing.start_s, timing.rate_hz)
            elif _length(values[:, place]) < 0.9 * len(own.times_s):
                own = _Group(
                    None, own.times_s[0] if timing.start_s is None else timing.start_s, timing.rate_hz
                )
        if not (group := next(filter(own.is_like, groups), None)):
            groups.append(group := own)
        group.places.append(place)
    return [
        _track(f"{name}{number or ''}", values, columns, group, top, is_alone=len(groups) == 1)
        for number, group in zip([0, *range(2, len(groups) + 1)], groups, strict=False)
    ]


def _track(
    name: str, values: Doubles, columns: list[Column], group: _Group, top: Top, is_alone: bool
) -> Track:
    own = values if is_alone else values[:, group.places]
    own = own[: len(group.times_s)] if group.times_s is not None else own if is_alone else own[: _length(own)]
    rates_hz = tuple(sorted(top.rates_hz))
    if stated := [top.timings[place].rate_hz for place in group.places if place in top.timings]:
        rates_hz = (max(stated),)  # a slower signal that fills the rows has been resampled
    elif not is_alone and group.times_s is not None:  # the title's rate is that of only some of the clocks
        usual_hz = (len(own) - 1) / max(np.ptp(group.times_s), 1e-9)
        rates_hz = tuple(each for each in rates_hz if abs(usual_hz / each - 1) < 0.05)
    described = [columns[place] for place in group.places]
    described = [replace(each, role="other") if each.is_time else each for each in described]
    return Track(name, len(own), described, own.__getitem__, rates_hz, group.times_s, start_s=group.start_s)


def _time_columns(values: Doubles, columns: Sequence[Column]) -> list[int]:
    """A further one counts only if it runs forwards, and has signals to speak for."""
    named = [place for place, column in enumerate(columns) if column.is_time]
    found: list[int] = []
    for place in named:
        known = np.trim_zeros(values[np.isfinite(values[:, place]), place], "b")
        rises = len(known) > 1 and np.mean(np.diff(known) >= 0) > 0.9 and known[-1] > known[0]
        if not found:
            is_clock = len(known) > len(values) / 2 or (rises and len(named) > 1)
        else:
            is_apart = any(not column.is_time for column in columns[found[-1] : place])
            is_clock = rises and is_apart and (place < len(columns) - 1 or found[0] > 0)
        found += [place] * bool(is_clock)
    return found


def _frame_times_s(values: Doubles, columns: Sequence[Column], top: Top) -> Doubles | None:
    """Motion capture numbers its frames from 1 at the trial's start, and faster samples within each."""
    places = {column.label.casefold().replace(" ", ""): place for place, column in enumerate(columns)}
    if "frame" not in places or len(top.rates_hz) != 1 or not min(top.rates_hz) > 0:
        return None
    counts = values[:, places["frame"]] - min(values[0, places["frame"]], 1)
    if "subframe" in places:
        counts = counts * (np.nanmax(within := values[:, places["subframe"]]) + 1) + within
    return counts / min(top.rates_hz) if counting_step(counts) == 1 else None


def _length(values: Doubles) -> int:
    """Up to the last row that has a number."""
    return int(np.flatnonzero(np.isfinite(values.reshape(len(values), -1)).any(axis=1)).max(initial=-1)) + 1


def _mended(times: Doubles, notes: list[str]) -> Doubles:
    """A row without a time takes one from its neighbours. After the last time it is a footer, or padding."""
    known = np.flatnonzero(np.isfinite(times))
    known = known[: max(len(np.trim_zeros(times[known], "b")), 2)] if np.nanmin(times) >= 0 else known
    if len(known) == len(times):
        return times
    notes.append(f"{len(times) - len(known)} row(s) have no time. Those at the end are left out.")
    rows = np.arange(known[-1] + 1)
    step = np.median(np.diff(times[known]) / np.diff(known))
    return np.asarray(np.interp(rows, known, times[known]) + step * np.minimum(rows - known[0], 0))
