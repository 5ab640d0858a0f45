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
_GROUPS = ("", "info", "meta", "metadata", "header", "config", "params", "parameters", "starting_time")
_TRUE_TRAIN = re.compile(r"(?:^|/)(?:true_spikes/|spike_mu_|gt_spikes_)(\d+)$", re.IGNORECASE)


@dataclass(frozen=True)
class Variable:
    """An array that is not read until it is needed."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[..., Any]
    reads_parts: bool = False  # whether `fetch` also takes a slice for each axis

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

    @property
    def is_number(self) -> bool:
        return self.is_numeric and self.size == 1

    def read(self) -> NDArray[Any]:
        check_size(f"An array of shape {self.shape}", self.size * self.dtype.itemsize)
        return np.asarray(self.fetch())

    def texts(self) -> list[str]:
        items = self.read().ravel().tolist()
        return [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in items]


Variables: TypeAlias = Mapping[str, Variable]  # by path; an attribute is a child of what it describes
_Test: TypeAlias = Callable[[Variable], bool]


def contents_of(variables: Variables) -> Contents:
    tables = {
        path: variable
        for path, variable in sorted(variables.items(), key=lambda item: _natural(item[0]))
        if variable.is_numeric and 1 <= sum(n != 1 for n in variable.shape) <= 2
        if not _TRUE_TRAIN.search(path)
    }
    index = _Index(variables, tables)
    tracks = [_track(path, variable, index) for path, variable in tables.items()]
    names = {track.name.casefold() for track in tracks}
    if "emg" in names:
        tracks = [_demoted(track, "emg") for track in tracks]
    if names & {"angle", "angle_profile"}:
        tracks = [_demoted(track, "angle") for track in tracks]
    return Contents(tracks, true_trains(variables))


def true_trains(variables: Variables) -> list[Ints]:
    numbered = {int(match[1]): path for path in variables if (match := _TRUE_TRAIN.search(path))}
    trains = (variables[path] for _, path in sorted(numbered.items()))
    return [np.unique(train.read().astype(np.int64)) for train in trains if train.is_numeric]


class _Index:
    """Finds the variables that describe a table: its rate, times, labels and units."""

    def __init__(self, variables: Variables, tables: Variables) -> None:
        self.variables = variables
        self._children: dict[str, list[tuple[str, str, Variable]]] = {}
        for path, variable in variables.items():
            parent, _, name = path.rpartition("/")
            self._children.setdefault(parent, []).append((_key(name), name, variable))
        self._main: dict[str, Variable] = {}  # the largest table in each group
        for path, table in sorted(tables.items(), key=lambda item: item[1].size):
            if _role(path) in ("emg", "unknown"):
                self._main.update(dict.fromkeys(_scopes(path), table))

    def about(
        self, path: str, pattern: str, fits: _Test, shared: _Test = lambda _: True
    ) -> list[tuple[str, Variable]]:
        """The nearest variables that are named like `pattern`.

        For the rate of `a/emg` those are `a/emg/fs`, `a/emg_fs`, `a/fs`, `a/info/fs` and `fs`. The last three
        describe their group's main table, and count only where `shared` holds for that table.
        """
        own = _key(path.rpartition("/")[2]) or "_"
        for scope in _scopes(path):
            searches = [(scope, f"{own}(?:{pattern})|(?:{pattern}){own}")]
            if scope not in self._main or shared(self._main[scope]):
                searches += [(f"{scope}/{group}".strip("/"), pattern) for group in _GROUPS]
            for group, wanted in searches:
                children = self._children.get(group, [])
                if found := [(n, v) for key, n, v in children if re.fullmatch(wanted, key) and fits(v)]:
                    return found
        return []


def _track(path: str, table: Variable, index: _Index) -> Track:
    role = _role(path)
    samples, width = (*(n for n in table.shape if n != 1), 1)[:2]
    if 0 < samples < width and (role != "emg" or width > WIDEST_USUAL):  # the longer axis is time
        samples, width = width, samples
    inherited: Role = "unknown" if role == "emg" else role
    read = _reader(path, table, samples, width, index)
    if width > MAX_CHANNELS:
        columns = [Column(role=inherited)] * min(width, 10**6)
        return Track(path, samples, columns, read, named_emg=role == "emg")

    def as_long(main: Variable) -> bool:
        return main is table or samples in main.shape

    def texts(name: str, *sizes: int) -> list[str]:
        found = index.about(path, name, lambda v: not v.is_numeric and v.size in sizes, lambda v: v is table)
        return (found[0][1].texts() * width)[:width] if found else [""] * width

    labels, units = texts(_LABELS, width), texts(_UNITS, 1, width)
    starts = index.about(path, _START, lambda v: v.is_number, as_long)
    times = index.about(path, _TIMES, lambda v: v.is_numeric and v.size == samples == max(v.shape, default=0))
    return Track(
        path,
        samples,
        [describe(label, unit, inherited) for label, unit in zip(labels, units, strict=True)],
        read,
        rates_hz=tuple(sorted(_rates_hz(path, index, as_long))),
        times_s=_seconds(*times[0]) if times else None,
        named_emg=role == "emg",
        start_s=_seconds(*starts[0]).item() if starts and np.isfinite(starts[0][1].read()).all() else None,
    )


def _rates_hz(path: str, index: _Index, shared: _Test) -> set[float]:
    for pattern in _RATE, _LOOSE_RATE:
        if rates := index.about(path, pattern, lambda v: v.size == 1, shared):
            return {_hertz(name, rate) for name, rate in rates}
    intervals = index.about(path, _INTERVAL, lambda v: v.is_number, shared)
    return {round(1 / each, 6) for _, interval in intervals if (each := float(interval.read().item())) > 0}


def _reader(path: str, table: Variable, samples: int, width: int, index: _Index) -> Callable[[slice], Any]:
    axis = table.shape.index(samples)

    def upright(values: Any) -> NDArray[Any]:
        return np.moveaxis(np.asarray(values), axis, 0).reshape(np.shape(values)[axis], width)

    def read_part(rows: slice) -> NDArray[Any]:
        part = tuple(rows if at == axis else slice(None) for at in range(len(table.shape)))
        return upright(table.fetch(part))

    read = read_part if table.reads_parts else read_once(path, samples, width, lambda: upright(table.read()))
    if table.dtype == np.int16:  # a converter's counts, which Spike2 can keep beside a scale and an offset
        found = [index.about(path, name, lambda v: v.is_number) for name in ("scale", "offset", "interval")]
        if all(found):
            scale, offset, _ = (float(each[0][1].read().item()) for each in found)
            return lambda rows: read(rows) * scale + offset
    factors, offset = _stated_scale(path, width, index.variables)
    return (lambda rows: read(rows) * factors + offset) if offset or np.any(factors != 1) else read


def _stated_scale(path: str, width: int, variables: Variables) -> tuple[Doubles, float]:
    """The factors and the offset in a dataset's attributes, by NWB's or netCDF's names."""

    def stated(name: str, size: int, otherwise: float) -> Doubles:
        found = variables.get(name.lstrip("/"))
        values = found.read().ravel() if found and found.is_numeric and found.size == size else [otherwise]
        return np.nan_to_num(np.asarray(values, np.float64), nan=otherwise)

    if f"{path}/conversion" not in variables:
        return stated(f"{path}/scale_factor", 1, 1), stated(f"{path}/add_offset", 1, 0).item()
    by_channel = stated(f"{path.rpartition('/')[0]}/channel_conversion", width, 1)
    return stated(f"{path}/conversion", 1, 1) * by_channel, stated(f"{path}/offset", 1, 0).item()


def _role(path: str) -> Role:
    """By the array's own name, or else by the nearest group whose name gives a role."""
    roles = (role_of(part) for part in reversed(path.split("/")))
    return next((role for role in roles if role != "unknown"), "unknown")


def _demoted(track: Track, role: Role) -> Track:
    """Beside an array that is called just `emg` or `angle`, others of the kind are no candidates."""
    if track.name.casefold() in (role, f"{role}_profile"):
        return track
    return replace(track.with_role(role, "other"), named_emg=track.named_emg and role != "emg")


def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.casefold())


def _scopes(path: str) -> Iterator[str]:
    while path:
        yield path
        path = path.rpartition("/")[0]
    yield ""


def _hertz(name: str, variable: Variable) -> float:
    text = variable.texts()[0]
    try:
        return float(text.casefold().removesuffix("hz"))
    except ValueError:
        raise InputError(f"The rate {name} is {text[:40]!r}. Save it as a number, in Hz.") from None


def _seconds(name: str, variable: Variable) -> Doubles:
    return variable.read().ravel().astype(np.float64) * (seconds_per(split_unit(name)[1]) or 1.0)


def _natural(path: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), path)
