"""A recording that is understood but not yet read, so that one of any length can be worked through."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.formats.limits import BLOCK_VALUES, check_shape
from harmonica_rt.recording import Recording


@dataclass(frozen=True, eq=False)
class Opened:
    head: Recording  # all but the samples, of which it holds none
    samples: int
    read: Callable[[range], tuple[Floats, Floats | None]]  # EMG and angle, counted from this stretch's start

    @staticmethod
    def of(recording: Recording) -> "Opened":
        def read(rows: range) -> tuple[Floats, Floats | None]:
            some = slice(rows.start, rows.stop)
            return recording.emg[some], None if recording.angle is None else recording.angle[some]

        emg, angle = read(range(0))
        return Opened(replace(recording, emg=emg, angle=angle), len(recording.emg), read)

    @property
    def duration_s(self) -> float:
        return self.samples / self.head.rate_hz

    def whole(self) -> Recording:
        check_shape(
            "The EMG", self.samples, self.head.emg.shape[1], "Read a stretch, with --start and --end."
        )
        emg, angle = self.read(range(self.samples))
        return replace(self.head, emg=np.ascontiguousarray(emg), angle=angle)

    def blocks(self, multiple: int = 1) -> Iterator[Recording]:
        """Each but the last has a multiple of so many samples."""
        size = max(BLOCK_VALUES // max(self.head.emg.shape[1], 32) // multiple, 1) * multiple
        for first in range(0, self.samples, size):
            emg, angle = self.read(range(first, min(first + size, self.samples)))
            yield replace(
                self.head, emg=emg, angle=angle, true_spikes=(), first_sample=self.head.first_sample + first
            )

    def changed(self, change: Callable[[Recording], Recording]) -> "Opened":
        """With a change, such as of units, made to every stretch that is read."""

        def read(rows: range) -> tuple[Floats, Floats | None]:
            emg, angle = self.read(rows)
            stretch = change(replace(self.head, emg=emg, angle=angle))
            return stretch.emg, stretch.angle

        return Opened(change(self.head), self.samples, read)
