"""Where a C3D file's samples lie. Each frame has four words per point, and then the analog samples."""

import struct
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.errors import InputError
from harmonica_rt.formats.readers.c3d.parameters import BLOCK_BYTES, PROCESSORS, Parameters

_WORD = 1 << 16  # at which the header's counts wrap or stop


class Frames:
    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            header = file.read(BLOCK_BYTES)
            if header[1:2] != b"P" or not header[0]:
                raise ValueError("it does not start as C3D does")
            file.seek(start := (header[0] - 1) * BLOCK_BYTES)
            if (processor := file.read(4)[3]) not in PROCESSORS:
                raise self._unsupported(f"its numbers are of processor type {processor}")
            file.seek(start)
            self.parameters = parameters = Parameters(file, processor)
        fields = struct.unpack_from(f"{parameters.order}5H4s2H4s", header, 2)
        self.points, analog_words, first, last, _, scale, block, per_frame, rate = fields
        self.scale = parameters.floats(scale).item()  # of the points; it is negative in a file of floats
        self.rate_hz = parameters.floats(rate).item() or parameters.number("POINT:RATE", 0)
        self.channels, self.per_frame = self._analog_shape(analog_words, per_frame)
        self._start = (int(block or parameters.number("POINT:DATA_START", 0)) - 1) * BLOCK_BYTES
        self._bytes = (4 * self.points + self.channels * self.per_frame) * (4 if self.scale < 0 else 2)
        held = max(path.stat().st_size - self._start, 0) // self._bytes if self._bytes else 0
        self.first = self._trial_frame("START") or first
        self.stated = self._stated_count((last - first + 1) % _WORD, last, held)
        self.count = min(self.stated, held)

    def read(self, first: int, end: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """As stored: the points (frames, points, 4), and the analog samples (samples, channels)."""
        with self._path.open("rb") as file:
            file.seek(self._start + first * self._bytes)
            content = file.read((end - first) * self._bytes)
        order = self.parameters.order
        words = self.parameters.floats(content) if self.scale < 0 else np.frombuffer(content, f"{order}i2")
        points, analog = np.split(words.reshape(end - first, -1), [4 * self.points], axis=1)
        samples = (end - first) * self.per_frame
        return points.reshape(end - first, self.points, 4), analog.reshape(samples, self.channels)

    def _analog_shape(self, words: int, per_frame: int) -> tuple[int, int]:
        """The channels, and the samples of each in a frame. Only the header's `words` are always right."""
        used = int(self.parameters.number("ANALOG:USED", 0))
        if used * per_frame and used * per_frame % _WORD == words:
            return used, per_frame
        if not words:
            return 0, 0
        if used and not words % used:
            return used, words // used
        if per_frame and not words % per_frame:
            return words // per_frame, per_frame
        raise self._unsupported(f"its frames' {words} analog values do not divide among {used} channels")

    def _stated_count(self, in_header: int, last: int, held: int) -> int:
        """The header cannot count a long trial, so where more frames follow, the parameters are asked."""
        if (held - in_header) * self._bytes < BLOCK_BYTES:
            return in_header
        in_trial = self._trial_frame("END") - self.first + 1
        longest = max(
            in_trial, *(self.parameters.number(f"POINT:{key}", 0) for key in ("LONG_FRAMES", "FRAMES"))
        )
        if longest > in_header:
            return int(longest)
        return held if last in (_WORD - 1, _WORD // 2 - 1) else in_header

    def _trial_frame(self, end: str) -> int:
        low, high, *_ = *self.parameters.numbers(f"TRIAL:ACTUAL_{end}_FIELD", unsigned=True), 0, 0
        return int(low + high * _WORD)

    def _unsupported(self, why: str) -> InputError:
        return InputError(f"{self._path} is a kind of C3D that is not supported: {why}. Export it as text.")
