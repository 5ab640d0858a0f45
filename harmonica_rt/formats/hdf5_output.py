"""Writes a whole HDF5 file."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from harmonica_rt.disk.output import whole_file


@contextmanager
def whole_hdf5(path: Path, overwrite: bool, libver: str = "earliest") -> Iterator[h5py.File]:
    """It is built in memory, because libhdf5 crashes when a write fails, as on a full disk."""
    content = io.BytesIO()
    with whole_file(path, overwrite) as scratch:
        with h5py.File(content, "w", libver=libver) as file:
            yield file
        scratch.write_bytes(content.getbuffer())
