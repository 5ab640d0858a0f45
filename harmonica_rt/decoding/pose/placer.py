"""The condition that the filters follow, frame by frame."""

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Floats
from harmonica_rt.decoding.conditioning.bandpass import frame_from
from harmonica_rt.kernels.compiled import compiled
from harmonica_rt.model import Axis

VELOCITY_SMOOTHING_S = 0.03
_ANGLE, _VELOCITY, _TIME, _POSE = range(4)
_KINDS = {"angle": _ANGLE, "velocity": _VELOCITY, "time": _TIME, "pose": _POSE}
_AXIS = np.dtype([("kind", int), ("dof", int), ("low", float), ("span", float), ("smoothed", float)])


class Placer:
    """Places each frame on each axis, from 0 at `low` to 1 at `high`. Beyond those it holds the end."""

    def __init__(self, axes: tuple[Axis, ...], rate_hz: float, decimation: float) -> None:
        rows = [(_KINDS[axis.kind], axis.dof, axis.low, axis.high - axis.low, np.nan) for axis in axes]
        self._axes = np.array(rows, _AXIS)
        self._rate_hz, self._decimation = rate_hz, float(decimation)

    def restart(self) -> None:
        self._axes["smoothed"] = np.nan

    def push(self, angle: Floats, first_sample: int) -> Floats:
        """(samples, degrees of freedom) in, (frames, axes) out; NaN where the angle is unknown."""
        return _place(angle, first_sample, self._axes, self._rate_hz, self._decimation)


@compiled
def _place(angle: Floats, first: int, axes: NDArray[np.void], rate_hz: float, decimation: float) -> Floats:
    first_frame = frame_from(first, decimation)
    places = np.empty((frame_from(first + len(angle), decimation) - first_frame, len(axes)), np.float32)
    for frame in range(len(places)):
        t = int((first_frame + frame) * decimation) - first
        for a, axis in enumerate(axes):
            kind = axis["kind"]
            value = (first + t) / rate_hz if kind == _TIME else np.nan
            if kind in (_ANGLE, _VELOCITY):
                value = angle[t, axis["dof"]]
            if kind == _VELOCITY:
                if not np.isfinite(axis["smoothed"]):
                    axis["smoothed"] = value
                value = (value - axis["smoothed"]) / VELOCITY_SMOOTHING_S
                axis["smoothed"] += value * decimation / rate_hz
            place = (value - axis["low"]) / axis["span"]
            places[frame, a] = min(max(place, 0.0), 1.0) if np.isfinite(place) else np.nan
    return places
