"""Subtracts the peelers' spikes from a delayed copy of the signal, as they are found."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.decoding.stages.bank import MAX_FRAMES
from harmonica_rt.decoding.stages.condition import interpolate
from harmonica_rt.kernels.compiled import add_product, compiled_inner, compiled_step
from harmonica_rt.model import Echo, Grid


class Peeling(NamedTuple):
    delay_frames: int
    waveforms: Floats  # (peelers, terms, frames x components)
    table: Floats  # (peelers, table points, values): the terms' gains, then the echo
    echo_targets: Ints  # (peelers, 2): which reader of the residual gets the echo (or -1), and when it starts
    residual: Floats  # (frames to come, components)
    echoes: Floats  # (frames to come, readers of the residual)


def make_peeling(grid: Grid, echoes: list[Echo], table_points: int) -> Peeling:
    peelers, components = grid.peelers, grid.spatial.shape[1]
    terms, length = peelers[0].waveforms.shape[:2] if peelers else (0, 0)
    echo_length = echoes[0].response.shape[-1] if echoes else 0
    waveforms = np.zeros((len(peelers), terms, length * components), np.float32)
    table = np.zeros((len(peelers), table_points, terms + echo_length), np.float32)
    targets = np.full((len(peelers), 2), -1)
    for index, peeler in enumerate(peelers):
        waveforms[index] = peeler.waveforms.reshape(terms, -1)
        table[index, :, :terms] = peeler.waveform_gains.reshape(table_points, terms)
    for reader, echo in enumerate(echoes):
        table[echo.peeler, :, terms:] = echo.response.reshape(table_points, echo_length)
        targets[echo.peeler] = reader, echo.start_frames
    residual = np.zeros((MAX_FRAMES + max(grid.peel_delay_frames, length + 2), components), np.float32)
    echo_reach = max((echo.start_frames for echo in echoes), default=0) + echo_length + 2
    pending = np.zeros((MAX_FRAMES + echo_reach, len(echoes)), np.float32)
    return Peeling(grid.peel_delay_frames, waveforms, table, targets, residual, pending)


@compiled_inner
def peel(
    peeling: Peeling, components: Floats, shares: Floats, places: Floats, points: Ints
) -> tuple[Floats, Floats]:
    """The next frames of the residual, and of the echoes. The first columns of `shares` are the peelers'."""
    delay, waveforms, table, targets, residual, echoes = peeling
    frames, width = components.shape
    terms, size = waveforms.shape[1:]
    flat, row = residual.reshape(-1), np.empty((1, table.shape[2]), np.float32)
    padded = np.zeros(size + 4 * width, np.float32)
    waveform = padded[2 * width : 2 * width + size].reshape(1, size)
    for t in range(frames):
        for j in range(width):
            residual[t + delay, j] += components[t, j]
        for p in range(len(waveforms)):
            if shares[t, p, 1] > 0:
                interpolate(row[0], table[p], points, places[t])
                for j in range(size):
                    waveform[0, j] = 0.0
                add_product(waveform, row, waveforms[p])
                _subtract_at_three_delays(flat[t * width :], padded, width, shares[t, p])
                reader, start = targets[p, 0], t + targets[p, 1]
                for k in range(3 if reader >= 0 else 0):
                    for j in range(row.shape[1] - terms):
                        echoes[start + k + j, reader] += shares[t, p, k] * row[0, terms + j]
    return _take(residual, frames), _take(echoes, frames)


@compiled_step
def _subtract_at_three_delays(residual: Floats, padded: Floats, width: int, shares: Floats) -> None:
    """`padded` is the waveform with two empty frames on each side."""
    early, on_time, late = padded[2 * width :], padded[width:], padded
    first, second, third = shares[0], shares[1], shares[2]
    for j in range(len(early)):
        residual[j] -= first * early[j] + second * on_time[j] + third * late[j]


@compiled_inner
def _take(queue: Floats, frames: int) -> Floats:
    """Remove and return the first frames of a queue, whose last MAX_FRAMES are 0 between calls."""
    taken, flat = np.empty((frames, queue.shape[1]), np.float32), queue.reshape(-1)
    step, end = taken.size, (len(queue) - MAX_FRAMES + frames) * queue.shape[1]
    # In pieces that do not overlap, for only those are copied as vectors.
    for start in range(0, end if step else 0, max(step, 1)):
        source = flat[start : min(start + step, end)]
        _move(flat[start - step :] if start else taken.reshape(-1), source)
    return taken


@compiled_step
def _move(target: Floats, source: Floats) -> None:
    for j in range(len(source)):
        target[j], source[j] = source[j], 0.0
