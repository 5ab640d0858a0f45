"""Keeps the latest frames for the learner. One half of the buffer is written while the other is read."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Flags, Floats
from harmonica_rt.kernels.compiled import compiled_step, copy_rows
from harmonica_rt.model import Grid


class Frames(NamedTuple):
    """As the separator saw them."""

    channels: Floats  # band-passed and scaled
    components: Floats
    places: Floats
    usable: Flags  # to learn from


def make_frame_buffer(half_frames: int, grid: Grid, axes: int) -> Frames:
    """A frozen decoder's has no frames."""
    columns = [np.zeros((2 * half_frames, width), np.float32) for width in (*grid.spatial.shape, axes)]
    return Frames(columns[0], columns[1], columns[2], np.zeros(2 * half_frames, np.bool_))


def take_period(buffer: Frames, period: int) -> Frames:
    """Its frames stay valid until the next period but one begins. Any that are not written count as a gap."""
    frames = len(buffer.usable) // 2
    rows = slice(period % 2 * frames, (period % 2 + 1) * frames)
    usable = buffer.usable[rows].copy()
    buffer.usable[:] = False
    return Frames(buffer.channels[rows], buffer.components[rows], buffer.places[rows], usable)


@compiled_step
def write_frames(buffer: Frames, block: Frames, may_learn: bool, first_frame: int) -> None:
    for t in range(len(block.usable) if len(buffer.usable) else 0):
        row = (first_frame + t) % len(buffer.usable)
        buffer.usable[row] = block.usable[t] and may_learn
        copy_rows(buffer.channels[row:], block.channels[t : t + 1])
        copy_rows(buffer.components[row:], block.components[t : t + 1])
        copy_rows(buffer.places[row:], block.places[t : t + 1])
