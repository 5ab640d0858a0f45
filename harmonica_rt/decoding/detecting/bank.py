"""Applies many filters to one signal."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.kernels.compiled import add_product, aligned, aligned_zeros, compiled_inner, compiled_step
from harmonica_rt.kernels.tables import interpolate
from harmonica_rt.model import Filter
from harmonica_rt.templates.thresholds import sharpness

MAX_FRAMES = 64  # per call, so that the work stays in cache
HELD_FRAMES = 32  # a joint moves by a degree or two in this time, so w + V a is summed only this often
LANES = 8  # filters are padded to whole vector registers
ROWS_AT_ONCE = 8  # of the weights while they are summed, to make the loop long enough to vectorise well


class Bank(NamedTuple):
    lane_of: Ints  # each filter
    lags: Ints
    parts: Floats  # (pieces, 1 + rank, ROWS_AT_ONCE x lanes): w and V, by lag and component
    table: Floats  # (table points, (3 + rank) x lanes): the parts' gains over height, threshold, sharpness
    held: Floats  # (3 + rank, lanes): the table at the condition that is held
    gains: Floats  # (1 + rank, ROWS_AT_ONCE x lanes): the held gains, repeated
    weights: Floats  # (rows, lanes): the filters at that condition
    history: Floats  # (lags[-1] + MAX_FRAMES, components)
    is_summed: Ints  # (1,): whether `weights` have been filled


def make_bank(filters: Sequence[Filter], lags: Ints, components: int, table_points: int) -> Bank:
    terms = 1 + max((len(each.compensator) for each in filters), default=0)
    pieces = -(-len(lags) * components // ROWS_AT_ONCE)
    # A unit that is published from its first pass has two detectors on one lane.
    lane_of = {each: lane for lane, each in enumerate(dict.fromkeys(filters))}
    lanes = len(lane_of) + -len(lane_of) % LANES
    parts = np.zeros((terms, pieces * ROWS_AT_ONCE, lanes), np.float32)
    table = np.zeros((table_points, terms + 2, lanes), np.float32)
    for each, lane in lane_of.items():
        _fill_lane(parts[..., lane], table[..., lane], each)
    return Bank(
        np.array([lane_of[each] for each in filters], np.int64),
        np.array(lags, np.int64),
        aligned(parts.reshape(terms, pieces, ROWS_AT_ONCE * lanes).transpose(1, 0, 2)),
        table.reshape(table_points, (terms + 2) * lanes),
        np.zeros((terms + 2, lanes), np.float32),
        aligned_zeros(terms, ROWS_AT_ONCE * lanes),
        aligned_zeros(pieces * ROWS_AT_ONCE, lanes),
        np.zeros((lags[-1] + MAX_FRAMES, components), np.float32),
        np.zeros(1, np.int64),
    )


def _fill_lane(parts: Floats, table: Floats, each: Filter) -> None:
    rank, size, detector = len(each.compensator), each.separator.size, each.detector
    parts[0, :size] = each.separator.ravel()
    parts[1 : 1 + rank, :size] = each.compensator.reshape(rank, size)
    gains = np.column_stack([np.ones(len(table)), each.gains.reshape(len(table), rank)])
    table[:, : 1 + rank] = gains / detector.height.reshape(-1, 1)
    table[:, -2] = detector.threshold.ravel()
    if detector.rhythm:
        table[:, -1] = sharpness(detector.rhythm.noise_variance).ravel()


@compiled_inner
def read_bank(bank: Bank, components: Floats, places: Floats, points: Ints, first_frame: int) -> Floats:
    """(3, frames, filters): the sources, and the threshold and the sharpness that go with each value."""
    lane_of, lags, parts, table, held, gains, weights, history, is_summed = bank
    (frames, width), reach = components.shape, lags[-1]
    for t in range(frames):
        for j in range(width):
            history[reach + t, j] = components[t, j]
    outputs = np.zeros((frames, weights.shape[1]), np.float32)
    readings, start = np.empty((3, frames, len(lane_of)), np.float32), 0
    while start < frames:
        age = (first_frame + start) % HELD_FRAMES
        if (age == 0 and len(points)) or not is_summed[0]:
            is_summed[0] = 1
            interpolate(held.reshape(-1), table, points, places[start])
            _sum_parts(weights.reshape(-1), parts, held, gains)
        end = min(start + HELD_FRAMES - age, frames)
        for tap, lag in enumerate(lags):
            delayed = history[reach - lag + start : reach - lag + end]
            add_product(outputs[start:end], delayed, weights[tap * width : (tap + 1) * width])
        for t in range(start, end):
            for f, lane in enumerate(lane_of):
                readings[0, t, f] = outputs[t, lane]
                readings[1, t, f] = held[-2, lane]
                readings[2, t, f] = held[-1, lane]
        start = end
    for t in range(reach):
        older, newer = history[t], history[frames + t]
        for j in range(width):
            older[j] = newer[j]
    return readings


@compiled_step
def _sum_parts(weights: Floats, parts: Floats, held: Floats, gains: Floats) -> None:
    pieces, terms, size = parts.shape
    lanes = held.shape[1]
    for term in range(terms):
        for row in range(ROWS_AT_ONCE):
            for lane in range(lanes):
                gains[term, row * lanes + lane] = held[term, lane]
    for piece in range(pieces):
        total = weights[piece * size : (piece + 1) * size]
        for j in range(size):
            total[j] = gains[0, j] * parts[piece, 0, j]
        for term in range(1, terms):
            for j in range(size):
                total[j] += gains[term, j] * parts[piece, term, j]
