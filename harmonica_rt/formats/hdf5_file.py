"""Opens HDF5 files that may be damaged, or that a killed program left open."""

import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import h5py

_TRIAL_TIMEOUT_S = 15


def open_hdf5(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError:  # a killed writer leaves the file marked as being written
        return h5py.File(path, "r", swmr=True)


def fetch(path: Path, name: str, index: Any = ()) -> Any:
    with open_hdf5(path) as file:
        return file[name][index]


def check_hdf5(path: Path) -> None:
    """Raise OSError where reading would crash or hang.

    libhdf5 does either on a damaged string of variable length, so a child process reads those first.
    """
    with open_hdf5(path) as file:
        if not _risky_reads(file):
            return
    try:
        command = [sys.executable, "-P", __file__, str(path.absolute())]
        subprocess.run(command, capture_output=True, timeout=_TRIAL_TIMEOUT_S, check=True)
    except subprocess.SubprocessError as error:
        raise OSError("its text fields are unreadable") from error


def _risky_reads(file: h5py.File) -> list[Callable[[], object]]:
    reads: list[Callable[[], object]] = []

    def add(_: str, node: h5py.HLObject) -> None:
        for key in node.attrs:
            with suppress(TypeError):  # a type that NumPy lacks is never read
                reads.extend([partial(node.attrs.__getitem__, key)] * node.attrs.get_id(key).dtype.hasobject)
        with suppress(TypeError):
            is_ragged = isinstance(node, h5py.Dataset) and h5py.check_vlen_dtype(node.dtype)
            if is_ragged and (node.size or 0) < 1 << 16:
                reads.append(partial(node.__getitem__, ()))

    add("", file)
    file.visititems(add)
    return reads


if __name__ == "__main__":
    with open_hdf5(Path(sys.argv[1])) as opened:
        for read in _risky_reads(opened):
            read()
