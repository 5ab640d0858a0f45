"""Keeps the latest frames for the learner, on two pages: one is written while the other is read."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Flags, Floats
from harmonica_rt.kernels.compiled import compiled_step


class Stretch(NamedTuple):
    """Frames as the separator saw them."""

    channels: Floats  # band-passed and scaled
    components: Floats
    places: Floats
    usable: Flags  # to learn from


def make_journal(page_frames: int, channels: int, components: int, axes: int) -> Stretch:
    """A frozen decoder's pages have no frames."""
    columns = [np.zeros((2 * page_frames, width), np.float32) for width in (channels, components, axes)]
    return Stretch(columns[0], columns[1], columns[2], np.zeros(2 * page_frames, np.bool_))


def turn_page(journal: Stretch, page: int) -> Stretch:
    """That page's frames, valid until the next but one begins. What is then not written counts as a gap."""
    frames = len(journal.usable) // 2
    rows = slice(page % 2 * frames, (page % 2 + 1) * frames)
    usable = journal.usable[rows].copy()
    journal.usable[:] = False
    return Stretch(journal.channels[rows], journal.components[rows], journal.places[rows], usable)


@compiled_step
def write_journal(journal: Stretch, block: Stretch, is_fit: bool, first_frame: int) -> None:
    for t in range(len(block.usable) if len(journal.usable) else 0):
        row = (first_frame + t) % len(journal.usable)
        journal.usable[row] = block.usable[t] and is_fit
        _copy(journal.channels[row], block.channels[t])
        _copy(journal.components[row], block.components[t])
        _copy(journal.places[row], block.places[t])


@compiled_step
def _copy(target: Floats, source: Floats) -> None:
    for j in range(len(source)):
        target[j] = source[j]
