"""A ring of a grid's latest frames."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Flags, Floats, Ints
from harmonica_rt.kernels.compiled import compiled_step, copy_rows


class Frames(NamedTuple):
    channels: Floats  # band-passed, scaled and repaired
    places: Floats
    usable: Flags
    levels: Ints  # of effort: which one read the frame


def make_frame_buffer(frames: int, channels: int, axes: int) -> Frames:
    """One that nothing reads has no frames, and costs nothing to write."""
    return Frames(
        np.zeros((frames, channels), np.float32),
        np.zeros((frames, axes), np.float32),
        np.zeros(frames, np.bool_),
        np.zeros(frames, np.int64),
    )


def clear_frames(buffer: Frames) -> None:
    buffer.channels[:] = buffer.usable[:] = 0


def take_period(buffer: Frames, period: int) -> Frames:
    """A half of the ring, which is valid until the next period but one. Unwritten frames count as a gap."""
    frames = len(buffer.usable) // 2
    rows = slice(period % 2 * frames, (period % 2 + 1) * frames)
    usable = buffer.usable[rows].copy()
    buffer.usable[:] = False
    return Frames(buffer.channels[rows], buffer.places[rows], usable, buffer.levels[rows])


@compiled_step
def write_frames(
    buffer: Frames, first_frame: int, channels: Floats, places: Floats, usable: Flags, level: int
) -> None:
    for t in range(len(usable) if len(buffer.usable) else 0):
        row = (first_frame + t) % len(buffer.usable)
        buffer.usable[row], buffer.levels[row] = usable[t], level
        copy_rows(buffer.channels[row:], channels[t : t + 1])
        copy_rows(buffer.places[row:], places[t : t + 1])
