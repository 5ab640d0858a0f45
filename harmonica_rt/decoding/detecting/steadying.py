"""Undoes the part of a movement that all units share, by remixing the components at each frame."""

import math
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.kernels.compiled import add_product, aligned, compiled_inner, copy_rows
from harmonica_rt.kernels.tables import interpolate
from harmonica_rt.model import Level


class Steadying(NamedTuple):
    matrices: Floats  # (components, terms x components): `Level.steadying`, side by side
    table: Floats  # (table points, terms)
    terms: Floats  # at the last place that was known


def make_steadying(level: Level) -> Steadying:
    if level.steadying is None or level.basis is None:
        return Steadying(np.zeros((0, 0), np.float32), np.zeros((0, 0), np.float32), np.zeros(0, np.float32))
    terms = len(level.steadying)
    matrices = aligned(np.hstack(list(level.steadying)))
    return Steadying(matrices, level.basis.reshape(-1, terms), np.zeros(terms, np.float32))


@compiled_inner
def steady(steadying: Steadying, components: Floats, places: Floats, points: Ints, steadied: Floats) -> None:
    matrices, table, terms = steadying
    copy_rows(steadied, components)
    if not len(terms):
        return
    frames, width = components.shape
    by_term = np.zeros((frames, matrices.shape[1]), np.float32)
    add_product(by_term, components, matrices)
    for t in range(frames):
        if math.isfinite(places[t].sum()):
            interpolate(terms, table, points, places[t])
        row = steadied[t]
        for term, weight in enumerate(terms):
            part = by_term[t, term * width :]
            for j in range(width):
                row[j] += weight * part[j]
