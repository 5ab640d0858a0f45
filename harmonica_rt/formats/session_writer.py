"""A session file that grows, and is whole after each commit."""

import io
from collections.abc import Iterable, Mapping
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from harmonica_rt.disk.ordered_file import OrderedFile
from harmonica_rt.formats.session import (
    JOURNAL,
    MODELS,
    SIZE_BYTES,
    TARGETS,
    write_angle_history,
    write_asked_efforts,
    write_header,
)
from harmonica_rt.recording import Recording

_CHUNK_SAMPLES, _CHUNK_BYTES = 512, 1 << 14


class SessionWriter:
    """`head` is the recording with no samples. Rows that are never written read as NaN, and take no space."""

    def __init__(self, path: Path, head: Recording, is_trial: bool = False) -> None:
        layout = {"emg": ("f4", head.emg.shape[1]), "timestamps": ("f8",)}
        if head.angle is not None:
            layout["angle"] = "f4", head.angle.shape[1]
        layout |= {TARGETS + name: ("f4",) for name in head.targets}
        empty = io.BytesIO()
        with h5py.File(empty, "w", libver="earliest") as file:
            for name, (dtype, *row) in layout.items():
                file.create_dataset(
                    name, (0, *row), dtype, maxshape=(None, *row), chunks=(_CHUNK_SAMPLES, *row),
                    fillvalue=np.nan,
                )  # fmt: skip
            for name in (JOURNAL, MODELS) if is_trial else ():
                file.create_dataset(name, (0,), "u1", maxshape=(None,), chunks=(_CHUNK_BYTES,))
            write_header(file, head.rate_hz, head.labels, head.emg_unit, head.angle_unit)
            write_angle_history(file, 0.0, head.latency_shift_s)
            write_asked_efforts(file, head.asked_efforts)
        self._turn, self._latency_shift_s = 0.0, head.latency_shift_s
        self.disk = OrderedFile(path, empty.getvalue())
        self._file = h5py.File(self.disk, "r+", libver="earliest")
        self._datasets = {name: self._file[name] for name in layout}

    def write(self, first: int, columns: Mapping[str, NDArray[np.floating]]) -> None:
        """Put the values of each dataset at sample `first`, which is past all written so far."""
        for name, dataset in self._datasets.items():
            dataset.resize(first + len(columns[name]), axis=0)
            dataset[first:] = columns[name]

    def add_to_trial(self, journal: bytes, models: Iterable[bytes]) -> None:
        sized = b"".join(len(each).to_bytes(SIZE_BYTES, "little") + each for each in models)
        for dataset, content in (self._file[JOURNAL], journal), (self._file[MODELS], sized):
            dataset.resize(len(dataset) + len(content), axis=0)
            dataset[len(dataset) - len(content) :] = np.frombuffer(content, np.uint8)

    def commit(self, angle_turn: float = 0.0) -> None:
        if angle_turn != self._turn:
            self._turn = angle_turn
            write_angle_history(self._file, angle_turn, self._latency_shift_s)
        self._file.flush()
        self.disk.commit()

    def close(self) -> None:
        """The file stays as it was last committed."""
        self._file.close()
        self.disk.close()
