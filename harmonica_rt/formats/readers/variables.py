"""Makes tracks of the named arrays in an HDF5, .npz or MATLAB file, however those are laid out."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Ints
from harmonica_rt.errors import InputError
from harmonica_rt.formats.contents import Column, Contents, Role, Track, read_once
from harmonica_rt.formats.limits import MAX_CHANNELS, WIDEST_USUAL, check_size
from harmonica_rt.formats.roles import describe, role_of
from harmonica_rt.formats.units import seconds_per, split_unit

_RATE = r"(?:fs|fsamp|fsample|srate|sfreq|(?:sampl(?:e|ing)|samp)(?:rate|freq|frequency))(?:hz)?"
_LOOSE_RATE = r"sr|rate(?:hz)?"  # might be a firing rate, so only where there is no other
_TIMES = r"(?:t|times?|timestamps?|timevector)(?:s|sec|ms)?"
_INTERVAL = r"(?:sampl(?:e|ing))?(?:interval|period)s?|dt"  # in seconds
_START = r"(?:start|start(?:ing)?time|tstart|t0)s?"
_LABELS = r"(?:ch|chan|channel|column)?(?:labels?|names?|titles?|descriptions?)|channels|columns"
_UNITS = r"(?:ch|chan|channel)?units?"
_TRUE_TRAIN = re.compile(r"(?:^|/)(?:true_spikes/|spike_mu_|gt_spikes_)(\d+)$", re.IGNORECASE)


@dataclass(frozen=True)
class Variable:
    """An array that is not read until it is needed."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[[], Any]
    fetch_part: Callable[[tuple[slice, ...]], Any] | None = None  # where the format can read a part

    @staticmethod
    def holding(value: Any) -> "Variable":
        array = np.asarray(value)
        return Variable(array.shape, array.dtype, lambda: array)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biuf"

    def read(self) -> NDArray[Any]:
        check_size(f"An array of shape {self.shape}", self.size * self.dtype.itemsize)
        return np.asarray(self.fetch())

    def texts(self) -> list[str]:
        items = self.read().ravel().tolist()
        return [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items]


Variables: TypeAlias = Mapping[str, Variable]  # by path; an attribute is a child of what it describes


def contents_of(variables: Variables) -> Contents:
    tables = {
        path: variable
        for path, variable in sorted(variables.items(), key=lambda item: _natural(item[0]))
        if variable.is_numeric and 1 <= sum(n != 1 for n in variable.shape) <= 2
        if not _TRUE_TRAIN.search(path)
    }
    index = _Index(variables, tables)
    tracks = [_track(path, variable, index) for path, variable in tables.items()]
    if any(track.name.casefold() == "emg" for track in tracks):
        tracks = [_demoted(track, "emg") for track in tracks]
    if any(track.name.casefold() in ("angle", "angle_profile") for track in tracks):
        tracks = [_demoted(track, "angle") for track in tracks]
    return Contents(tracks, true_trains(variables))


def true_trains(variables: Variables) -> list[Ints]:
    numbered = {int(match[1]): path for path in variables if (match := _TRUE_TRAIN.search(path))}
    trains = (variables[path] for _, path in sorted(numbered.items()))
    return [np.unique(train.read().astype(np.int64)) for train in trains if train.is_numeric]


class _Index:
    """Finds the variables that describe a table: its rate, times, labels and units."""

    def __init__(self, variables: Variables, tables: Variables) -> None:
        self._children: dict[str, list[tuple[str, str, Variable]]] = {}
        for path, variable in variables.items():
            parent, _, name = path.rpartition("/")
            self._children.setdefault(parent, []).append((_key(name), name, variable))
        self._main: dict[str, Variable] = {}  # the largest table in each group
        for path, table in sorted(tables.items(), key=lambda item: item[1].size):
            if _role(path) in ("emg", "unknown"):
                self._main.update(dict.fromkeys(_scopes(path), table))

    def about(
        self, path: str, pattern: str, fits: Callable[[Variable], bool], shared: Callable[[Variable], bool]
    ) -> list[tuple[str, Variable]]:
        """The nearest variables that are named like `pattern`.

        For the rate of `a/emg` those are `a/emg/fs`, `a/emg_fs`, `a/fs`, `a/info/fs` and `fs`. The last three
        speak of their group's main table, and count only where `shared` holds for that table.
        """
        own = _key(path.rpartition("/")[2]) or "_"
        for scope in _scopes(path):
            searches = [(scope, f"{own}(?:{pattern})|(?:{pattern}){own}")]
            if scope not in self._main or shared(self._main[scope]):
                homes = (
                    "",
                    "info",
                    "meta",
                    "metadata",
                    "header",
                    "config",
                    "params",
                    "parameters",
                    "starting_time",
                )
                searches += [(f"{scope}/{home}".strip("/"), pattern) for home in homes]
            for group, wanted in searches:
                children = self._children.get(group, [])
                if found := [(n, v) for key, n, v in children if re.fullmatch(wanted, key) and fits(v)]:
                    return found
        return []


def _track(path: str, table: Variable, index: _Index) -> Track:
    role, lengths = _role(path), [n for n in table.shape if n != 1]
    samples, width = (*lengths, 1)[:2]
    if 0 < samples < width and (role != "emg" or width > WIDEST_USUAL):  # the longer axis is time
        samples, width = width, samples

    read = _reader(path, table, samples, width)

    def as_long(main: Variable) -> bool:
        return main is table or samples in main.shape

    def is_number(variable: Variable) -> bool:
        return variable.size == 1 and variable.is_numeric

    def texts(pattern: str, *sizes: int) -> list[str]:
        found = index.about(
            path, pattern, lambda v: not v.is_numeric and v.size in sizes, lambda v: v is table
        )
        return (found[0][1].texts() * width)[:width] if found else [""] * width

    if table.dtype == np.int16:  # a converter's counts, which Spike2 can keep beside a scale and an offset
        scale, offset = (index.about(path, name, is_number, lambda v: True) for name in ("scale", "offset"))
        if scale and offset and index.about(path, "interval", is_number, lambda v: True):
            read = _scaled(read, *(float(each[0][1].read().item()) for each in (scale, offset)))
    inherited: Role = "unknown" if role == "emg" else role
    if width > MAX_CHANNELS:
        return Track(
            path, samples, [Column(role=inherited)] * min(width, 10**6), read, named_emg=role == "emg"
        )
    columns = [
        describe(label, unit, inherited)
        for label, unit in zip(texts(_LABELS, width), texts(_UNITS, 1, width), strict=True)
    ]
    rates = index.about(path, _RATE, lambda v: v.size == 1, as_long)
    rates = rates or index.about(path, _LOOSE_RATE, lambda v: v.size == 1, as_long)
    rates_hz = {_number(name, rate) for name, rate in rates}
    intervals = [] if rates else index.about(path, _INTERVAL, is_number, as_long)
    rates_hz |= {
        round(1 / each, 6) for _, interval in intervals if (each := float(interval.read().item())) > 0
    }
    starts = index.about(path, _START, is_number, as_long)
    times = index.about(
        path, _TIMES, lambda v: v.is_numeric and v.size == samples == max(v.shape, default=0), lambda _: True
    )
    return Track(
        path,
        samples,
        columns,
        read,
        rates_hz=tuple(sorted(rates_hz)),
        times_s=_seconds(*times[0]) if times and inherited != "other" else None,
        named_emg=role == "emg",
        start_s=_seconds(*starts[0]).item() if starts and np.isfinite(starts[0][1].read()).all() else None,
    )


def _reader(path: str, table: Variable, samples: int, width: int) -> Callable[[slice], NDArray[Any]]:
    axis, fetch_part = table.shape.index(samples), table.fetch_part

    def upright(values: Any) -> NDArray[Any]:
        return np.moveaxis(np.asarray(values), axis, 0).reshape(np.shape(values)[axis], width)

    if not fetch_part:
        return read_once(path, samples, width, lambda: upright(table.read()))
    return lambda rows: upright(
        fetch_part(tuple(rows if at == axis else slice(None) for at in range(len(table.shape))))
    )


def _scaled(read: Callable[[slice], NDArray[Any]], scale: float, offset: float) -> Callable[[slice], Doubles]:
    return lambda rows: read(rows) * scale + offset


def _role(path: str) -> Role:
    """By the array's own name, or else by that of the nearest group that says anything."""
    roles = (role_of(part) for part in reversed(path.split("/")))
    return next((role for role in roles if role != "unknown"), "unknown")


def _demoted(track: Track, role: Role) -> Track:
    """Beside an array that is called just `emg` or `angle`, others of the kind are no candidates."""
    if track.name.casefold() in (role, f"{role}_profile"):
        return track
    columns = [replace(column, role="other") if column.role == role else column for column in track.columns]
    return replace(track, columns=columns, named_emg=track.named_emg and role != "emg")


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.casefold())


def _scopes(path: str) -> Iterator[str]:
    while path:
        yield path
        path = path.rpartition("/")[0]
    yield ""


def _number(name: str, variable: Variable) -> float:
    text = variable.texts()[0]
    try:
        return float(text.casefold().removesuffix("hz"))
    except ValueError:
        raise InputError(f"The rate {name} is {text[:40]!r}. Save it as a number, in Hz.") from None


def _seconds(name: str, variable: Variable) -> Doubles:
    return variable.read().ravel().astype(np.float64) * (seconds_per(split_unit(name)[1]) or 1.0)


def _natural(path: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), path)
