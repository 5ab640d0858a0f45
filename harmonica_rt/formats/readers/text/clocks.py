"""Splits a table into one track per clock. Each time column applies to the columns on its right."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.columns.roles import Column, words
from harmonica_rt.columns.units import seconds_per
from harmonica_rt.formats.contents import Track
from harmonica_rt.formats.readers.text.header import Header
from harmonica_rt.timing.counter import counting_step


@dataclass(eq=False)
class _Group:
    times_s: Doubles | None
    start_s: float | None = None
    rate_hz: float | None = None  # of columns that have a rate in place of times
    places: list[int] = field(default_factory=list)

    def is_like(self, other: "_Group") -> bool:
        own_s, other_s = self.times_s, other.times_s
        if own_s is other_s:
            return own_s is not None or (self.start_s, self.rate_hz) == (other.start_s, other.rate_hz)
        if own_s is None or other_s is None or len(own_s) != len(other_s):
            return False
        return bool(np.abs(own_s - other_s).max() <= np.ptp(own_s) / len(own_s) / 4)


def tracks_by_clock(
    name: str, values: Doubles, columns: list[Column], header: Header, notes: list[str]
) -> list[Track]:
    timed = _time_columns(values, columns)
    times = {
        place: _filled_in(values[:, place], notes if len(timed) == 1 else [])
        * (seconds_per(columns[place].unit) or 1.0)
        for place in timed
    }
    shared = _frame_times_s(values, columns, header) if not timed else None
    time_places = _time_column_of_each(values, columns, times)
    has_emg = shared is None and sum(column.role in ("emg", "unknown") for column in columns) > 1
    groups: list[_Group] = []
    for place, column in enumerate(columns):
        own = _Group(times[time_places[place]] if timed else shared, None if timed else header.start_s)
        length = _length(values[:, place])
        is_short = length < 0.9 * len(values if own.times_s is None else own.times_s)
        if (timing := header.timings.get(place)) and place not in timed and (is_short or own.times_s is None):
            first_s = None if own.times_s is None else own.times_s.item(0)
            own = _Group(None, first_s if timing.start_s is None else timing.start_s, timing.rate_hz)
        elif has_emg and column.role == "angle" and len(timed) < 2 and 0 < length <= len(values) / 2:
            own = _Group(None, rate_hz=0.0)  # pasted beside the EMG, at a rate that nothing states
        if not (group := next(filter(own.is_like, groups), None)):
            groups.append(group := own)
        group.places.append(place)
    return [
        _track(f"{name}{number}" if number > 1 else name, values, columns, group, header, len(groups) == 1)
        for number, group in enumerate(groups, 1)
    ]


def _time_column_of_each(values: Doubles, columns: Sequence[Column], times: dict[int, Doubles]) -> list[int]:
    """A time column that applies to no signal is treated as an ordinary column."""
    if len(times) < 2:
        return [min(times, default=0)] * len(columns)
    lengths = [_length(np.where(each == 0, np.nan, each)) for each in values.T]  # 0 may be padding
    chosen = {at: _time_column_of(at, n, columns, times) for at, n in enumerate(lengths) if at not in times}
    first = min(chosen.values(), default=min(times))
    return [chosen.get(place, place if place in chosen.values() else first) for place in range(len(columns))]


def _time_column_of(place: int, length: int, columns: Sequence[Column], times: dict[int, Doubles]) -> int:
    """The time column of a signal: the nearest, unless only another is as long, or is named after it."""
    leading = [each for each in times if each + 1 < len(columns) and not columns[each + 1].is_time]
    nearest = max((each for each in leading if each < place), default=min(times))
    if min(times) > 0 and max(times) == len(columns) - 1:  # each follows its signal
        nearest = min(each for each in times if each > place)
    elif len(leading) == 1:  # side by side, as a computer's time and the device's
        nearest = min(times)
    named = set(words(columns[place].label))
    return max(
        times,
        key=lambda each: (
            abs(len(times[each]) - length) <= 2,
            bool(named & set(words(columns[each].label))),
            each == nearest,
        ),
    )


def _track(
    name: str, values: Doubles, columns: list[Column], group: _Group, header: Header, is_alone: bool
) -> Track:
    own = values if is_alone else values[:, group.places]
    own = own[: len(group.times_s)] if group.times_s is not None else own if is_alone else own[: _length(own)]
    rates_hz = () if group.rate_hz == 0 else tuple(sorted(header.rates_hz))
    if stated := [header.timings[place].rate_hz for place in group.places if place in header.timings]:
        rates_hz = (max(stated),)  # a slower signal that fills the rows has been resampled
    elif group.times_s is not None and (not is_alone or len(rates_hz) > 1):  # some are of other clocks
        usual_hz = (len(own) - 1) / max(np.ptp(group.times_s), 1e-9)
        fitting = tuple(each for each in rates_hz if abs(usual_hz - each) < 0.05 * each)
        rates_hz = fitting or (rates_hz if is_alone else ())
    described = [columns[place] for place in group.places]
    described = [replace(each, role="other") if each.is_time else each for each in described]
    return Track(name, len(own), described, own.__getitem__, rates_hz, group.times_s, start_s=group.start_s)


def _time_columns(values: Doubles, columns: Sequence[Column]) -> list[int]:
    """The columns that hold times. Any after the first must run forwards."""
    named = [place for place, column in enumerate(columns) if column.is_time]
    found: list[int] = []
    for place in named:
        known = np.trim_zeros(values[np.isfinite(values[:, place]), place], "b")
        rises = len(known) > 1 and np.mean(np.diff(known) >= 0) > 0.9 and known[-1] > known[0]
        is_filled = len(known) > len(values) / 2
        if rises if found else is_filled or (rises and len(named) > 1):
            found.append(place)
    return found


def _frame_times_s(values: Doubles, columns: Sequence[Column], header: Header) -> Doubles | None:
    """Motion capture numbers its frames from 1 at the trial's start, and faster samples within each.

    With no rate, the times are in samples.
    """
    places = {column.label.casefold().replace(" ", ""): place for place, column in enumerate(columns)}
    rate_hz = min(header.rates_hz, default=1.0)
    if "frame" not in places or len(header.rates_hz) > 1 or not rate_hz > 0:
        return None
    counts = values[:, places["frame"]] - min(values[0, places["frame"]], 1)
    if "subframe" in places:
        counts = counts * (np.nanmax(within := values[:, places["subframe"]]) + 1) + within
    return counts / rate_hz if counting_step(counts) == 1 else None


def _length(values: Doubles) -> int:
    """Up to the last row that has a number."""
    return int(np.flatnonzero(np.isfinite(values.reshape(len(values), -1)).any(axis=1)).max(initial=-1)) + 1


def _filled_in(times: Doubles, notes: list[str]) -> Doubles:
    """A row without a time takes one from its neighbours. After the last time it is a footer, or padding."""
    known = np.flatnonzero(np.isfinite(times))
    known = known[: max(len(np.trim_zeros(times[known], "b")), 2)] if np.nanmin(times) >= 0 else known
    if len(known) == len(times):
        return times
    notes.append(f"{len(times) - len(known)} row(s) have no time. Those at the end are left out.")
    rows = np.arange(known[-1] + 1)
    step = np.median(np.diff(times[known]) / np.diff(known))
    return np.asarray(np.interp(rows, known, times[known]) + step * np.minimum(rows - known[0], 0))
