"""HDF5: our own sessions, and files that anyone else laid out."""

import posixpath
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.columns.roles import Column, describe
from harmonica_rt.errors import InputError
from harmonica_rt.formats import model_file, session
from harmonica_rt.formats.contents import Contents, Track
from harmonica_rt.formats.hdf5_file import check_hdf5, fetch, open_hdf5
from harmonica_rt.formats.limits import check_parts, check_shape
from harmonica_rt.formats.readers import reading
from harmonica_rt.formats.readers.variables import Variable, Variables, contents_of, true_trains

_CHUNKS_TRIED = 64
_MOST_EFFORTS = 100


def read(path: Path) -> Contents:
    check_hdf5(path)
    variables = _variables(path)
    kind = _text(variables, "format")
    if kind == model_file.FORMAT:
        raise InputError(f"{path} is a model, not a recording. Check the order of the arguments.")
    if kind == session.FORMAT:
        return _session(path, variables)
    contents = contents_of(variables)
    # A dataset `emg` at the root is a session's, so an electrode in it is not dropped for drifting.
    tracks = [each.with_role("unknown", "emg") if each.name == "emg" else each for each in contents.tracks]
    return replace(contents, tracks=list(map(_as_target, tracks)))


def _as_target(track: Track) -> Track:
    """Whatever a target is called, it is neither EMG nor an angle nor a clock."""
    if not track.name.startswith(session.TARGETS):
        return track
    columns = [replace(each, role="other") for each in track.columns]
    return replace(track, columns=columns, named_emg=False, times_s=None)


def holds(path: Path, is_in: Callable[[h5py.File], bool]) -> bool:
    """Whether this is an HDF5 file, and `is_in` finds what it looks for there."""
    if path.is_dir():
        return False
    with reading(path):
        if not h5py.is_hdf5(path):
            return False
        with open_hdf5(path) as file:
            return is_in(file)


def holds_model(path: Path) -> bool:
    def is_model(file: h5py.File) -> bool:
        check_hdf5(path)  # before any text is read
        return Variable.holding(file.attrs.get("format")).texts() == [model_file.FORMAT]

    return holds(path, is_model)


def _variables(path: Path) -> dict[str, Variable]:
    variables: dict[str, Variable] = {}
    first_names: dict[Any, str] = {}
    links: dict[str, str] = {}

    def add(name: str, link: Any) -> None:
        if isinstance(link, h5py.SoftLink):
            links[name] = posixpath.normpath(posixpath.join("/", name, "..", link.path)).lstrip("/")
        elif isinstance(link, h5py.ExternalLink):
            variables[name] = Variable.unreadable("a link to another file")
        else:
            node = file[name or "/"]
            if isinstance(node, h5py.Dataset) and node.shape is not None:
                if (first := first_names.setdefault(node.id, name)) != name:
                    links[name] = first
                    return
                variables[name] = _dataset(path, name, node)
            for key in node.attrs:
                with suppress(OSError, TypeError):  # h5py has no type for some, such as pandas' flags
                    variables.setdefault(f"{name}/{key}".lstrip("/"), Variable.holding(node.attrs[key]))
        check_parts(len(variables))

    with open_hdf5(path) as file:
        add("", None)
        file.visititems_links(add)
    # Series may share their timestamps. A signal with two names stays one candidate.
    shared = {name: to for name, to in links.items() if describe(posixpath.basename(name)).is_time}
    return variables | {name: variables[to] for name, to in shared.items() if to in variables}


def _dataset(path: Path, name: str, node: h5py.Dataset) -> Variable:
    filters = node.id.get_create_plist()
    if not all(h5py.h5z.filter_avail(filters.get_filter(at)[0]) for at in range(filters.get_nfilters())):
        return Variable.unreadable("compressed by a plug-in, where gzip would do")
    try:
        return Variable(node.shape, node.dtype, partial(fetch, path, name), reads_parts=True)
    except TypeError:
        return Variable.unreadable("of a type that NumPy lacks")


def _text(variables: Variables, name: str) -> str:
    return variables[name].texts()[0] if name in variables and variables[name].size == 1 else ""


def _session(path: Path, variables: Variables) -> Contents:
    if (version := int(_text(variables, "format_version"))) > session.FORMAT_VERSION:
        raise InputError(
            f"{path} has session format {version}, but this harmonica-rt reads up to "
            f"{session.FORMAT_VERSION}. Upgrade harmonica-rt."
        )
    rates_hz = (float(_text(variables, "fs")),)
    samples, channels = variables["emg"].shape
    check_shape("The EMG", 0, channels)
    labels = variables["labels"].texts() if "labels" in variables else [""] * channels
    unit = _text(variables, "emg_unit")
    # These were chosen as EMG when the session was written, whatever their labels say.
    columns = [Column(label, unit, "emg") for label, _ in zip(labels, range(channels), strict=True)]
    emg = _track(path, "emg", columns, rates_hz)
    if stamps := variables.get("timestamps"):
        read_stamps = reading(path)(lambda: stamps.read().astype(np.float64).ravel()[: emg.samples])
        emg = replace(emg, is_stamped=True, row_times_s=read_stamps)
    tracks = [emg]
    if "angle" in variables:
        dofs = (*variables["angle"].shape, 1)[1]
        check_shape("The angle", 0, dofs)
        angles = [Column("", _text(variables, "angle_unit"), "angle")] * dofs
        tracks.append(_with_history(_track(path, "angle", angles, rates_hz), variables))
    for name, variable in variables.items():
        if name.startswith(session.TARGETS) and variable.reads_parts and len(variable.shape) == 1:
            tracks.append(_track(path, name, [Column(role="other")], rates_hz))
    note = f"The file's end is unreadable: kept {emg.samples} of {samples} samples."
    notes = [note] if emg.samples < samples else []
    return Contents(tracks, true_trains(variables), notes, asked_efforts=_asked_efforts(variables))


def _asked_efforts(variables: Variables) -> tuple[float, ...]:
    asked = variables.get(session.ASKED_EFFORTS)
    efforts = map(float, asked.texts()) if asked and asked.is_numeric and asked.size <= _MOST_EFFORTS else ()
    return tuple(each for each in efforts if 0 < each <= 1)


def _with_history(angle: Track, variables: Variables) -> Track:
    """A session with timestamps and no shift is from a recorder that applied no latencies."""
    shift_s = float(_text(variables, "latency_shift_s") or ("nan" if "timestamps" in variables else 0))
    turn = float(_text(variables, "angle_turn") or 0)
    return replace(
        angle, latency_s=-shift_s if np.isfinite(shift_s) else None, turn=turn * (0 < turn < np.inf)
    )


def _track(path: Path, name: str, columns: list[Column], rates_hz: tuple[float, ...]) -> Track:
    def read(rows: slice) -> Floats:
        values = np.asarray(fetch(path, name, rows), np.float32)
        return values[:, None] if values.ndim == 1 else values

    return Track(name, _readable_samples(path, name), columns, read, rates_hz)


def _readable_samples(path: Path, name: str) -> int:
    """A full disk leaves chunks at the end that cannot be read."""
    with open_hdf5(path) as file:
        dataset = file[name]
        samples = readable = len(dataset)
        step = dataset.chunks[0] if dataset.chunks else max(samples, 1)
        for first in range(0, samples, step)[::-1][:_CHUNKS_TRIED]:
            try:
                dataset[first], dataset[min(first + step, samples) - 1]
            except OSError:
                if not first:
                    raise
                readable = first
        return readable
