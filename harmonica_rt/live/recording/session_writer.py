"""A session file that grows, and is whole after each commit."""

from collections.abc import Mapping
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from harmonica_rt.formats.output import whole_file
from harmonica_rt.formats.session import TARGETS, write_angle_history, write_header
from harmonica_rt.live.recording.ordered_file import OrderedFile
from harmonica_rt.live.streams.layout import Signal

_CHUNK_SAMPLES = 512


class SessionWriter:
    """Rows that are never written read as NaN, and take no space."""

    def __init__(self, path: Path, signal: Signal, overwrite: bool) -> None:
        layout = {"emg": ("f4", signal.channel_count), "timestamps": ("f8",)}
        if signal.dofs:
            layout["angle"] = "f4", signal.dofs
        layout |= {TARGETS + name: ("f4",) for name in signal.targets}
        with whole_file(path, overwrite) as scratch, h5py.File(scratch, "w", libver="earliest") as file:
            for name, (dtype, *row) in layout.items():
                file.create_dataset(
                    name, (0, *row), dtype, maxshape=(None, *row), chunks=(_CHUNK_SAMPLES, *row),
                    fillvalue=np.nan,
                )  # fmt: skip
            write_header(file, signal.rate_hz, signal.labels, signal.emg_unit, signal.angle_unit)
            write_angle_history(file, 0.0, signal.latency_shift_s)
        self._turn, self._latency_shift_s = 0.0, signal.latency_shift_s
        self._disk = OrderedFile(path)
        self._file = h5py.File(self._disk, "r+", libver="earliest")
        self._datasets = {name: self._file[name] for name in layout}

    def write(self, first: int, columns: Mapping[str, NDArray[np.floating]]) -> None:
        """Put the values of each dataset at sample `first`, which is past all written so far."""
        for name, dataset in self._datasets.items():
            dataset.resize(first + len(columns[name]), axis=0)
            dataset[first:] = columns[name]

    def commit(self, angle_turn: float = 0.0) -> None:
        if angle_turn != self._turn:
            self._turn = angle_turn
            write_angle_history(self._file, angle_turn, self._latency_shift_s)
        self._file.flush()
        self._disk.commit()

    def close(self) -> None:
        """The file stays as it was last committed."""
        self._file.close()
        self._disk.close()
