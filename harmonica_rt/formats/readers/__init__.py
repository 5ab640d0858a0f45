"""One reader per format. Each has `read(path) -> Contents`, and is imported only when it is needed."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from harmonica_rt.columns.naming import listed
from harmonica_rt.errors import InputError, locked
from harmonica_rt.formats.contents import Contents
from harmonica_rt.formats.limits import check_size
from harmonica_rt.formats.readers.bids import sidecars

_READERS: dict[str, tuple[str, list[tuple[int, bytes]]]] = {  # endings, and signatures with their offsets
    "matlab": (".mat", [(0, b"MATLAB"), (124, b"\x00\x01IM"), (124, b"\x01\x00MI")]),
    "hdf5": (".h5 .hdf5 .hdf .nwb", [(0, b"\x89HDF\r\n\x1a\n"), (512, b"\x89HDF\r\n\x1a\n")]),
    "npz": (".npz .npy", [(0, b"PK\x03\x04"), (0, b"\x93NUMPY")]),
    "xdf": (".xdf", [(0, b"XDF:")]),
    "poly5": (".poly5", [(0, b"POLY SAMPLE FILE")]),
    "otb": (".otb+ .otb4", [(257, b"ustar")]),
    "edf": (".edf .bdf", []),
    "text": (".csv .tsv .txt .dat .tab .mot .sto", []),
    "physionet": (".hea", []),
    "c3d": (".c3d", []),
    "ephys": (".rhd .rhs .oebin .continuous", []),
}
_PARTS = ("*.dat", "*.continuous", "*.events", "*.xml", "*.hea", "continuous/*/*", "events/**/*.npy")
_READ_IN_BLOCKS = ("hdf5", "edf", "poly5", "c3d", "physionet", "ephys")  # so that their size has no limit


def read_contents(path: Path) -> Contents:
    """List what a file holds. Samples are read when they are asked for."""
    path, *later = _entries(path)
    with reading(path):
        if (reader := _reader_for(path)) not in _READ_IN_BLOCKS:
            check_size(str(path), path.stat().st_size)
        contents: Contents = import_module(f"{__name__}.{reader}").read(path, *later)
    tracks = [replace(track, read=reading(path)(track.read)) for track in contents.tracks]
    return replace(contents, tracks=tracks)


def files_of(*recordings: Path | None) -> list[Path]:
    """The files that reading these recordings may open, so that no output replaces one."""
    files = []
    for path in filter(None, recordings):
        entry, *later = _entries(path)
        files += [path, entry, *later, *sidecars(entry)]
        if entry.suffix.casefold() in (".hea", *_READERS["ephys"][0].split()):
            files += [each for pattern in _PARTS for each in entry.parent.glob(pattern)]
    return files


def import_extra(package: str, extra: str, cause: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        mend = f"Install it with `pip install {package}`, or install harmonica-rt with its extra `{extra}`."
        raise InputError(f"{cause}, whose files need {package}. {mend}") from error


def _entries(path: Path) -> list[Path]:
    """The file that stands for a recording or its folder, and any files that continue it."""
    if not path.is_dir():
        has_header = path.suffix == ".dat" and path.with_suffix(".hea").is_file()
        return [path.with_suffix(".hea") if has_header else path]
    nested = "Record*/experiment*/recording*/", "experiment*/recording*/", "recording*/", ""
    found = sorted(each for start in nested for each in path.glob(f"{start}structure.oebin"))
    if len(found) > 1:
        names = listed([each.parent.relative_to(path) for each in found], 4)
        raise InputError(f"{path} holds several recordings: {names}. Name one of those folders.")
    return found or sorted(path.glob("[!.]*.rh[ds]")) or sorted(path.glob("*.continuous"))[:1] or [path]


def _reader_for(path: Path) -> str:
    """Go by the file's first bytes, and by its name only where those match no format."""
    with path.open("rb") as file:
        head = file.read(1024)
    for reader, (_, signatures) in _READERS.items():
        if any(head.startswith(signature, offset) for offset, signature in signatures):
            return reader
    for reader, (suffixes, _) in _READERS.items():
        if path.suffix.casefold() in suffixes.split():
            return reader
    known = " ".join(suffixes for suffixes, _ in _READERS.values())
    raise InputError(f"{path} is in no known format. Save the recording as one of: {known}.")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Whatever goes wrong in reading `path` becomes one message. The parsers' own warnings are not shown."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not path.is_file():
            raise InputError(f"There is no file {path}. Check the path.")
        if not path.stat().st_size:
            raise InputError(f"{path} is empty. Copy or export it again.")
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except (PermissionError, BlockingIOError) as error:
        raise locked(path) from error
    except FileNotFoundError as error:
        raise InputError(f"There is no file {error.filename}, a part of {path}. Copy it too.") from error
    except MemoryError as error:
        raise InputError(f"{path} does not fit in memory. Save a shorter stretch.") from error
    except Exception as error:  # parsers raise nearly every kind on damaged bytes
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path} is damaged or cut short ({cause}). Copy or export it again.") from error
