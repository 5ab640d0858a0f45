"""The condition that the filters follow, frame by frame, and the reading of tables over it."""

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.decoding.stages.bandpass import frame_from
from harmonica_rt.kernels.compiled import compiled, compiled_step
from harmonica_rt.model import Axis

VELOCITY_SMOOTHING_S = 0.03
_ANGLE, _VELOCITY, _TIME, _POSE = range(4)
_KINDS = {"angle": _ANGLE, "velocity": _VELOCITY, "time": _TIME, "pose": _POSE}


class Condition:
    """Places each frame on each axis, from 0 at `low` to 1 at `high`. Beyond those it holds the end."""

    def __init__(self, axes: tuple[Axis, ...], rate_hz: float, decimation: float) -> None:
        rows = [(_KINDS[axis.kind], axis.dof, axis.low, axis.high - axis.low) for axis in axes]
        self._axes = np.array(rows, np.float64).reshape(-1, 4)
        self._smoothed = np.full(len(axes), np.nan)
        self._rate_hz, self._decimation = rate_hz, float(decimation)

    def restart(self) -> None:
        self._smoothed[:] = np.nan

    def push(self, angle: Floats, first_sample: int) -> Floats:
        """(samples, degrees of freedom) in, (frames, axes) out; NaN where the angle is unknown."""
        return _place(angle, first_sample, self._axes, self._smoothed, self._rate_hz, self._decimation)


@compiled
def _place(
    angle: Floats, first: int, axes: Doubles, smoothed: Doubles, rate_hz: float, decimation: float
) -> Floats:
    first_frame = frame_from(first, decimation)
    places = np.empty((frame_from(first + len(angle), decimation) - first_frame, len(axes)), np.float32)
    for frame in range(len(places)):
        t = int((first_frame + frame) * decimation) - first
        for a in range(len(axes)):
            kind = axes[a, 0]
            value = (first + t) / rate_hz if kind == _TIME else np.nan
            if kind in (_ANGLE, _VELOCITY):
                value = angle[t, int(axes[a, 1])]
            if kind == _VELOCITY:
                if not np.isfinite(smoothed[a]):
                    smoothed[a] = value
                value = (value - smoothed[a]) / VELOCITY_SMOOTHING_S
                smoothed[a] += value * decimation / rate_hz
            place = (value - axes[a, 2]) / axes[a, 3]
            places[frame, a] = min(max(place, 0.0), 1.0) if np.isfinite(place) else np.nan
    return places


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


@compiled
def read_table(table: Floats, points: Ints, places: Floats) -> Floats:
    """(places, values)"""
    values = np.empty((len(places), table.shape[1]), np.float32)
    for row in range(len(places)):
        interpolate(values[row], table, points, places[row])
    return values
