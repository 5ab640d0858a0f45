"""Subtracts each unit's template from a delayed copy of the signal, as its first pass finds spikes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.decoding.detecting.bank import MAX_FRAMES
from harmonica_rt.kernels.compiled import add_product, compiled_inner, compiled_step
from harmonica_rt.kernels.tables import interpolate
from harmonica_rt.model import Filter, Level
from harmonica_rt.templates.filters import RESPONSE_REACH

SPREAD_FRAMES = 2  # a spike is shared between three frames, which makes a waveform this much longer


class Peeling(NamedTuple):
    delay_frames: int
    waveforms: Floats  # (units, terms, frames x components)
    table: Floats  # (units, table points, values): the basis, and then the unit's own response
    readers: Ints  # (units, 2): which reader of the residual gets that response (or -1), and when it starts
    residual: Floats  # (frames to come, components)
    own_responses: Floats  # (frames to come, readers of the residual)


def make_peeling(level: Level, readers: Sequence[Filter], table_points: int) -> Peeling:
    """`readers` are the filters of the second bank."""
    templates, components = level.templates, level.spatial.shape[1]
    terms, length = max((each.subtracted.shape[:2] for each in templates.values()), default=(0, 0))
    response_frames = 2 * RESPONSE_REACH + 1
    waveforms = np.zeros((len(templates), terms, length * components), np.float32)
    table = np.zeros((len(templates), table_points, terms + response_frames), np.float32)
    targets = np.full((len(templates), 2), -1)
    for row, (unit, template) in enumerate(templates.items()):
        waveforms[row] = template.subtracted.reshape(terms, -1)
        table[row, :, :terms] = np.asarray(level.basis).reshape(table_points, terms)
        if (response := unit.output.own_response) is not None and unit.output in readers:
            table[row, :, terms:] = response.reshape(table_points, response_frames)
            peak_frames = level.frames_after_first_pass(unit.output) - unit.first_pass.detector.confirm_frames
            targets[row] = readers.index(unit.output), peak_frames - RESPONSE_REACH - SPREAD_FRAMES // 2
    residual_frames = MAX_FRAMES + max(level.peel_delay_frames, length + SPREAD_FRAMES)
    pending_frames = MAX_FRAMES + targets[:, 1].max(initial=0) + response_frames + SPREAD_FRAMES
    residual = np.zeros((residual_frames, components), np.float32)
    pending = np.zeros((pending_frames, len(readers)), np.float32)
    return Peeling(level.peel_delay_frames, waveforms, table, targets, residual, pending)


@compiled_inner
def peel(
    peeling: Peeling, components: Floats, shares: Floats, places: Floats, points: Ints
) -> tuple[Floats, Floats]:
    """The next frames of the residual and of the own responses. `shares` begin with the first passes'."""
    delay, waveforms, table, readers, residual, own_responses = peeling
    frames, width = components.shape
    terms, size = waveforms.shape[1:]
    flat = residual.reshape(-1)
    row = np.empty((1, table.shape[2]), np.float32)
    padded = np.zeros(size + 2 * SPREAD_FRAMES * width, np.float32)
    waveform = padded[SPREAD_FRAMES * width : SPREAD_FRAMES * width + size].reshape(1, size)
    for t in range(frames):
        for j in range(width):
            residual[t + delay, j] += components[t, j]
        for u in range(len(waveforms)):
            if shares[t, u, 1] > 0:
                interpolate(row[0], table[u], points, places[t])
                for j in range(size):
                    waveform[0, j] = 0.0
                add_product(waveform, row, waveforms[u])
                _subtract_at_three_delays(flat[t * width :], padded, width, shares[t, u])
                reader, start = readers[u, 0], t + readers[u, 1]
                for k in range(3 if reader >= 0 else 0):
                    for j in range(row.shape[1] - terms):
                        own_responses[start + k + j, reader] += shares[t, u, k] * row[0, terms + j]
    return _take(residual, frames), _take(own_responses, frames)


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
