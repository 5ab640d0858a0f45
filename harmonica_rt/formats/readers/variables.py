"""Makes tracks of the named arrays in an HDF5, .npz or MATLAB file, however those are laid out."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Ints
from harmonica_rt.columns.naming import listed
from harmonica_rt.columns.roles import Column, Role, describe, natural_order, role_of
from harmonica_rt.columns.units import seconds_per, split_unit
from harmonica_rt.errors import InputError
from harmonica_rt.formats.appearance import are_unrelated
from harmonica_rt.formats.contents import Contents, Read, Track, chained, read_once
from harmonica_rt.formats.limits import MAX_CHANNELS, WIDEST_USUAL, check_parts, check_size
from harmonica_rt.formats.marks import Event, with_events, without_channels

_RATE = r"(?:fs|sf|fsamp|fsample|srate|sfreq|(?:sampl(?:e|ing)|samp)(?:rate|freq|frequency))(?:hz)?"
_LOOSE_RATE = r"sr|rate(?:hz)?"  # might be a firing rate, so only where there is no other
_TIMES = r"(?:t|times?|timestamps?|timevector)(?:s|sec|ms)?"
_INTERVAL = r"(?:sampl(?:e|ing))?(?:interval|period)s?|dt"  # in seconds
_START = r"(?:start|start(?:ing)?time|tstart|t0)s?"
_LABELS = r"(?:ch|chan|channel|column)?(?:labels?|names?|titles?|descriptions?)|channels|columns"
_UNITS = r"(?:ch|chan|channel)?units?"
_CHANNEL_COUNT = r"(?:n|num|numberof)(?:ch|chs|chans?|channels)|channelcount"
_BAD = r"badch(?:s|ans?|annels?)?|bads|emgmask"
_INVALID_TIMES = ("intervals/invalid_times/start_time", "intervals/invalid_times/stop_time")  # NWB's
_LEAST_SAMPLES = 256  # a shorter array is a date, a map or the like
_GROUPS = ("", "info", "meta", "metadata", "header", "config", "params", "parameters", "starting_time")
_TRUE_TRAIN = re.compile(r"(?:^|/)(?:true_spikes/|spike_mu_|gt_spikes_)(\d+)$", re.IGNORECASE)


@dataclass(frozen=True)
class Variable:
    """An array that is not read until it is needed."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[..., Any]
    reads_parts: bool = False  # whether `fetch` also takes a slice for each axis
    obstacle: str = ""  # why it cannot be read

    @staticmethod
    def unreadable(obstacle: str) -> "Variable":
        return Variable((), np.dtype(object), lambda: None, obstacle=obstacle)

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


def contents_of(stored: Variables, first_index: int = 0) -> Contents:
    """`first_index` is that of the first channel, in the language that wrote the file."""
    every = sorted(_with_fields(stored.items()), key=lambda item: natural_order(item[0]))
    variables = {path: variable for path, variable in every if not variable.obstacle}
    tables = {
        path: variable
        for path, variable in variables.items()
        if variable.is_numeric and variable.size != 1 and not _TRUE_TRAIN.search(path)
    }
    index = _Index(variables, tables)
    notes: list[str] = []
    tracks = [track for path, table in tables.items() for track in _tracks(path, table, index, notes)]
    tracks = [without_channels(track, index.bad_channels(track, first_index), notes) for track in tracks]
    if unread := [f"{path} ({variable.obstacle})" for path, variable in every if variable.obstacle]:
        notes.append(f"These parts cannot be read: {listed(unread, 4)}.")
        if all(track.samples < _LEAST_SAMPLES for track in tracks):
            raise InputError(f"{notes[-1]} Save the EMG as a plain array of numbers.")
    names = {track.name.casefold() for track in tracks}
    if "emg" in names:
        tracks = [_demoted(track, "emg") for track in tracks]
    if names & {"angle", "angle_profile"}:
        tracks = [_demoted(track, "angle") for track in tracks]
    spans = [variables[path].read().ravel().tolist() for path in _INVALID_TIMES if path in variables]
    events = [Event(start_s, stop_s - start_s, "bad time") for start_s, stop_s in zip(*spans, strict=True)]
    return with_events(Contents(tracks, true_trains(variables), notes), events)


def _with_fields(variables: Iterable[tuple[str, Variable]]) -> Iterator[tuple[str, Variable]]:
    """Each field of a compound array is an array of its own."""
    for path, whole in variables:
        for name in whole.dtype.names or ():

            def fetch(*at: Any, whole: Variable = whole, name: str = name) -> Any:
                inner = (..., *at[0][len(whole.shape) :]) if at else ...
                return whole.fetch(*(each[: len(whole.shape)] for each in at))[name][inner]

            field = replace(whole, shape=whole.shape + whole.dtype[name].shape, dtype=whole.dtype[name].base)
            yield from _with_fields([(f"{path}/{name}", replace(field, fetch=fetch))])
        if not whole.dtype.names:
            yield path, Variable.unreadable("complex numbers") if whole.dtype.kind == "c" else whole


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
            if name.isdigit() and re.fullmatch(_BAD, _key(parent.rpartition("/")[2])):  # a cell for each grid
                parent, _, name = parent.rpartition("/")
            self._children.setdefault(parent, []).append((_key(name), name, variable))
        self._main: dict[str, Variable] = {}  # the largest table in each group
        for path, table in sorted(tables.items(), key=lambda item: item[1].size):
            if _role(path) in ("emg", "unknown"):
                self._main.update(dict.fromkeys(_scopes(path), table))

    def bad_channels(self, track: Track, first_index: int) -> list[int]:
        """A group's main table may have their labels beside it, their indices, or a mask for each grid."""
        if not (table := self.variables.get(track.name)):  # a layer, of which a mark may mean any
            return []
        found = self.about(track.name, _BAD, lambda v: v is not table, lambda v: v is table)
        labels = {text for _, each in found if not each.is_numeric for text in each.texts()} - {""}
        numbers = [number for _, each in found if each.is_numeric for number in each.read().ravel().tolist()]
        if set(numbers) <= {0, 1} and len(numbers) >= min(len(track.columns), 3):
            # A mask, which need not cover the signals that follow the grids.
            return np.flatnonzero(numbers).tolist() if len(numbers) <= len(track.columns) else []
        return [at for at, label in enumerate(track.labels) if label in labels or at + first_index in numbers]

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

    def numbers(self, path: str, pattern: str, shared: _Test = lambda _: True) -> list[float]:
        return [float(v.read().item()) for _, v in self.about(path, pattern, lambda v: v.is_number, shared)]


def _tracks(path: str, table: Variable, index: _Index, notes: list[str]) -> list[Track]:
    """Beside time, EMG with three axes has a grid's rows and columns, or channels and something else."""
    whole = _track(path, table, index)
    if len(whole.grid) != 2 or _role(path) not in ("emg", "unknown") or whole.samples < _LEAST_SAMPLES:
        return [whole]
    stated = index.numbers(path, _CHANNEL_COUNT)
    stated += [each.size for _, each in index.about(path, _LABELS, lambda v: not v.is_numeric)]
    is_apart = [size not in stated for size in whole.grid]
    are_trials = sum(is_apart) == 1
    if not are_trials and len(whole.columns) <= MAX_CHANNELS:
        is_apart = are_unrelated(whole.read(slice(0, min(whole.samples, 4096))).reshape(-1, *whole.grid))
    if sum(is_apart) != 1:
        return [whole]
    axes = [axis for axis, size in enumerate(table.shape) if size > 1 and axis != np.argmax(table.shape)]
    check_parts(count := table.shape[axis := axes[is_apart.index(True)]])
    parts = [_track(path, table, index, {axis: slice(at, at + 1)}) for at in range(count)]
    if not are_trials:  # or grids, which only the user can tell
        return [replace(part, name=f"{path}/{at}") for at, part in enumerate(parts)]
    notes.append(f"The {count} trials of {path!r} are read one after another.")
    return [replace(chained(parts), times_s=None)]


def _track(path: str, table: Variable, index: _Index, part: Mapping[int, slice] = {}) -> Track:
    """`part` keeps one place on some axes. The longest of the others is time."""
    role = _role(path)
    sizes = [size for axis, size in enumerate(table.shape) if size != 1 and axis not in part]
    is_scrap = len(sizes) == 2 and (not sizes[0] or (role == "emg" and sizes[1] <= WIDEST_USUAL))
    samples = sizes.pop(0 if is_scrap else sizes.index(max(sizes)))
    width, grid = math.prod(sizes), tuple(sizes) if len(sizes) > 1 else ()
    inherited: Role = "unknown" if role == "emg" else role
    read = _reader(path, table, samples, width, index, part)
    if width > MAX_CHANNELS:
        columns = [Column(role=inherited)] * min(width, 10**6)
        return Track(path, samples, columns, read, named_emg=role == "emg", grid=grid)

    def as_long(main: Variable) -> bool:
        return main is table or samples in main.shape

    def texts(name: str, *sizes: int) -> list[str]:
        found = index.about(path, name, lambda v: not v.is_numeric and v.size in sizes, lambda v: v is table)
        return (found[0][1].texts() * width)[:width] if found else [""] * width

    items = index.variables.get(f"{path.removesuffix('_values')}_items")  # pandas' headings
    labels = items.texts() if items and items.size == width else texts(_LABELS, width)
    units = texts(_UNITS, 1, width)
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
        grid=grid,
        start_s=_seconds(*starts[0]).item() if starts and np.isfinite(starts[0][1].read()).all() else None,
    )


def _rates_hz(path: str, index: _Index, shared: _Test) -> set[float]:
    for pattern in _RATE, _LOOSE_RATE:
        if rates := index.about(path, pattern, lambda v: v.size == 1, shared):
            return {_hertz(name, rate) for name, rate in rates}
    return {round(1 / each, 6) for each in index.numbers(path, _INTERVAL, shared) if each > 0}


def _reader(
    path: str, table: Variable, samples: int, width: int, index: _Index, part: Mapping[int, slice]
) -> Read:
    axis = table.shape.index(samples)
    fetch: Any = table.fetch if table.reads_parts else read_once(path, samples, width, table.read)

    def read(rows: slice) -> NDArray[Any]:
        values = fetch(tuple({**part, axis: rows}.get(at, slice(None)) for at in range(len(table.shape))))
        return np.reshape(np.moveaxis(values, axis, 0), (values.shape[axis], width))

    factors, offset = _stated_scale(path, width, index)
    return (lambda rows: read(rows) * factors + offset) if offset or np.any(factors != 1) else read


def _stated_scale(path: str, width: int, index: _Index) -> tuple[Doubles | float, float]:
    """The factors and the offset, as Spike2, netCDF or NWB states them."""
    variables = index.variables
    if variables[path].dtype == np.int16:  # a converter's counts
        scale, offset, interval = (index.numbers(path, name) for name in ("scale", "offset", "interval"))
        if scale and offset and interval:
            return scale[0], offset[0]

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
