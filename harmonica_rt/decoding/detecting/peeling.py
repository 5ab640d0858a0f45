"""Makes the residual that a pass reads: a delayed signal, less each unit's template at its likely spikes."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.decoding.detecting.queues import make_queue, take
from harmonica_rt.kernels.compiled import add_product, aligned, aligned_zeros, compiled_inner, compiled_step
from harmonica_rt.kernels.tables import interpolate
from harmonica_rt.model import Filter, Level
from harmonica_rt.templates.filters import RESPONSE_REACH

SPREAD_FRAMES = 2  # a spike is shared between three frames, which makes a waveform this much longer


class Waveforms(NamedTuple):
    """A level's passes share them. They mostly subtract the same spikes, so each unit's last is kept."""

    terms: Floats  # (units, terms, frames x components)
    last: Floats  # (units, values): the sum of its terms, with SPREAD_FRAMES of 0 on each side
    last_weights: Floats  # (units, terms)


class Peeling(NamedTuple):
    delay_frames: int
    waveforms: Waveforms
    table: Floats  # (units, table points, values): the basis, and then the unit's own response
    readers: Ints  # (units, 2): which lane of the pass gets that response (or -1), and when it starts
    residual: Floats  # a queue of (frames, components)
    own_responses: Floats  # a queue of (frames, lanes)


def make_waveforms(level: Level) -> Waveforms:
    each_unit = [each.subtracted.reshape(len(each.subtracted), -1) for each in level.templates.values()]
    terms = np.array(each_unit, np.float32) if each_unit else np.zeros((0, 0, 0), np.float32)
    size = terms.shape[2] + 2 * SPREAD_FRAMES * level.spatial.shape[1]
    return Waveforms(aligned(terms), aligned_zeros(len(terms), size), np.zeros(terms.shape[:2], np.float32))


def make_peeling(
    level: Level, pass_index: int, waveforms: Waveforms, lanes: dict[Filter, int], points: int
) -> Peeling:
    """`lanes` hold the filters of the pass, and `points` are those of a table."""
    (units, terms, size), components = waveforms.terms.shape, level.spatial.shape[1]
    response_frames = 2 * RESPONSE_REACH + 1
    table = np.zeros((units, points, terms + response_frames), np.float32)
    readers = np.full((units, 2), -1)
    for row, unit in enumerate(level.templates):
        table[row, :, :terms] = np.asarray(level.basis).reshape(points, terms)
        for each in unit.filters:
            if each.own_response is not None and each in lanes:
                table[row, :, terms:] = each.own_response.reshape(points, response_frames)
                peak_frames = (
                    level.peel_delays[0] + each.wait_frames - unit.filters[0].detector.confirm_frames
                )
                readers[row] = lanes[each], peak_frames - RESPONSE_REACH - SPREAD_FRAMES // 2
    delay_frames = (0, *level.peel_delays)[pass_index]
    residual = make_queue(max(delay_frames, size // components + SPREAD_FRAMES), components)
    pending = make_queue(readers[:, 1].max(initial=0) + response_frames + SPREAD_FRAMES, len(lanes))
    return Peeling(delay_frames, waveforms, table, readers, residual, pending)


@compiled_inner
def peel(
    peeling: Peeling, signal: Floats, shares: Floats, places: Floats, points: Ints, left: Floats
) -> Floats:
    """Writes the next frames of the residual into `left`, and gives those of the own responses."""
    delay, waveforms, table, readers, residual, own_responses = peeling
    frames, width = signal.shape
    units, terms, _ = waveforms.terms.shape
    flat = residual.reshape(-1)
    row = np.empty((1, table.shape[2]), np.float32)
    for t in range(frames):
        for j in range(width):
            residual[t + delay, j] += signal[t, j]
        for u in range(units):
            if shares[t, u, 1] > 0:
                interpolate(row[0], table[u], points, places[t])
                _sum_terms(waveforms, u, row, SPREAD_FRAMES * width)
                _subtract_at_three_delays(flat[t * width :], waveforms.last[u], width, shares[t, u])
                reader, start = readers[u, 0], t + readers[u, 1]
                for k in range(3 if reader >= 0 else 0):
                    for j in range(row.shape[1] - terms):
                        own_responses[start + k + j, reader] += shares[t, u, k] * row[0, terms + j]
    take(residual, left)
    responses = np.empty((frames, own_responses.shape[1]), np.float32)
    take(own_responses, responses)
    return responses


@compiled_step
def _sum_terms(waveforms: Waveforms, unit: int, weights: Floats, margin: int) -> None:
    last_weights, is_same = waveforms.last_weights[unit], True
    for term in range(len(last_weights)):
        is_same &= last_weights[term] == weights[0, term]
        last_weights[term] = weights[0, term]
    if not is_same:
        size = waveforms.terms.shape[2]
        total = waveforms.last[unit, margin : margin + size]
        for j in range(size):
            total[j] = 0.0
        add_product(total.reshape(1, size), weights, waveforms.terms[unit])


@compiled_step
def _subtract_at_three_delays(residual: Floats, padded: Floats, width: int, shares: Floats) -> None:
    """`padded` is the waveform with two empty frames on each side."""
    early, on_time, late = padded[2 * width :], padded[width:], padded
    first, second, third = shares[0], shares[1], shares[2]
    for j in range(len(early)):
        residual[j] -= first * early[j] + second * on_time[j] + third * late[j]
