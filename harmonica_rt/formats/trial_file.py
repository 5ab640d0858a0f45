"""Reads what `run --record` adds to a session: its journal, and the models that were in use."""

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.formats import session
from harmonica_rt.formats.hdf5_file import fetch, open_hdf5
from harmonica_rt.formats.limits import BLOCK_VALUES, check_size
from harmonica_rt.formats.model_file import read_model
from harmonica_rt.formats.readers import read_contents, reading
from harmonica_rt.formats.readers.hdf5 import holds
from harmonica_rt.model import Model


def is_trial(path: Path) -> bool:
    return holds(path, lambda file: session.JOURNAL in file)


class TrialFile:
    """The samples come exactly as the daemon had them."""

    def __init__(self, path: Path) -> None:
        emg, *others = read_contents(path).tracks
        self.path, self.samples, self.rate_hz = path, emg.samples, emg.rates_hz[0]
        self._has_angle = any(track.name == "angle" for track in others)
        self._block = BLOCK_VALUES // max(len(emg.columns), 32)

    def journal_lines(self) -> list[bytes]:
        return self._bytes(session.JOURNAL).splitlines()

    def models(self) -> list[Model]:
        """By revision."""
        stream, models = io.BytesIO(self._bytes(session.MODELS)), []
        while size := stream.read(session.SIZE_BYTES):
            models.append(read_model(io.BytesIO(stream.read(int.from_bytes(size, "little"))), self.path))
        return models

    def blocks(self, first: int, end: int) -> Iterator[tuple[Floats, Floats | None]]:
        for start in range(first, min(end, self.samples), self._block):
            rows = slice(start, min(start + self._block, end, self.samples))
            with reading(self.path):
                emg = np.asarray(fetch(self.path, "emg", rows), np.float32)
                angle = np.asarray(fetch(self.path, "angle", rows), np.float32) if self._has_angle else None
            yield emg, angle

    def _bytes(self, name: str) -> bytes:
        with reading(self.path), open_hdf5(self.path) as file:
            check_size(f"The trial's {name}", file[name].nbytes, 1 << 30, "Decode it with --afresh.")
            return bytes(file[name][()].tobytes())
