"""Reads tables over the condition. A place on an axis runs from 0 at its `low` to 1 at its `high`."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.kernels.compiled import compiled, compiled_step


def lattice(points: Sequence[int]) -> Floats:
    """The place of every point of a table, (points, axes), in C order. With no axes there is one point."""
    places = np.array(list(product(*(np.linspace(0, 1, each) for each in points))), np.float32)
    return places.reshape(math.prod(points), len(points))


@compiled_step
def interpolate(out: Floats, table: Floats, points: Ints, place: Floats) -> None:
    """Read `table`, (grid points in C order, values), at one place. A NaN place gives NaN."""
    for j in range(len(out)):
        out[j] = 0.0
    for corner in range(1 << len(points)):
        row, weight = 0, np.float32(1.0)
        for a in range(len(points)):
            position = place[a] * np.float32(points[a] - 1)
            below = min(int(position), points[a] - 2) if position >= 0 else 0
            above, share = (corner >> a) & 1, position - np.float32(below)
            row = row * points[a] + below + above
            weight *= share if above else np.float32(1.0) - share
        values = table[row]
        for j in range(len(out)):
            out[j] += weight * values[j]


def read_table(table: Floats, places: Floats) -> Floats:
    """(places, values), from a table with a last dimension of values."""
    points = np.array(table.shape[:-1], np.int64)
    return _read_rows(table.reshape(-1, table.shape[-1]), points, np.ascontiguousarray(places))


@compiled
def _read_rows(table: Floats, points: Ints, places: Floats) -> Floats:
    values = np.empty((len(places), table.shape[1]), np.float32)
    for row in range(len(places)):
        interpolate(values[row], table, points, places[row])
    return values
