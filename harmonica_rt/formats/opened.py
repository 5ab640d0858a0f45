"""A recording whose samples are read on demand, so that it may have any length."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.formats.limits import BLOCK_VALUES, check_shape
from harmonica_rt.recording import Recording


@dataclass(frozen=True, eq=False)
class Opened:
    head: Recording  # everything but the samples
    samples: int
    read: Callable[[range], tuple[Floats, Floats | None]]  # EMG and angle, at samples counted from its start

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
        """The length of each block but the last is a multiple of `multiple`."""
        size = max(BLOCK_VALUES // max(self.head.emg.shape[1], 32) // multiple, 1) * multiple
        for first in range(0, self.samples, size):
            emg, angle = self.read(range(first, min(first + size, self.samples)))
            yield replace(
                self.head, emg=emg, angle=angle, true_spikes=(), first_sample=self.head.first_sample + first
            )

    def changed(self, change: Callable[[Recording], Recording]) -> "Opened":
        """The same recording, with `change` (of units, say) applied to whatever is read."""

        def read(rows: range) -> tuple[Floats, Floats | None]:
            emg, angle = self.read(rows)
            changed = change(replace(self.head, emg=emg, angle=angle))
            return changed.emg, changed.angle

        return Opened(change(self.head), self.samples, read)
