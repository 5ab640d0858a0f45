"""NumPy's .npz and .npy. Pickled members are never opened."""

import zipfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from harmonica_rt.errors import InputError
from harmonica_rt.formats.contents import Contents
from harmonica_rt.formats.limits import check_parts, check_size
from harmonica_rt.formats.readers.variables import Variable, contents_of


def read(path: Path) -> Contents:
    is_archive = zipfile.is_zipfile(path)
    return contents_of(members(path) if is_archive else {"array": _variable(lambda: path.open("rb"))})


def members(path: Path) -> dict[str, Variable]:
    def member(name: str) -> IO[bytes]:
        with zipfile.ZipFile(path) as archive:
            return archive.open(name)

    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
    if not entries:
        raise InputError(f"{path} is a workbook or an archive, not an .npz. Save it as CSV, or unpack it.")
    check_parts(len(entries))
    check_size(str(path), sum(entry.file_size for entry in entries))
    return {e.filename.removesuffix(".npy"): _variable(partial(member, e.filename)) for e in entries}


def _variable(opened: Callable[[], IO[bytes]]) -> Variable:
    @cache
    def fetch() -> Any:
        with opened() as file:
            return np.load(file, allow_pickle=False)

    with opened() as file:
        is_v1 = npy.read_magic(file) == (1, 0)
        shape, _, dtype = npy.read_array_header_1_0(file) if is_v1 else npy.read_array_header_2_0(file)
    return Variable(shape, dtype, fetch, obstacle="pickled, so it could run code" if dtype.hasobject else "")
