"""Chooses what the filters follow, and over what range."""

from typing import NamedTuple

import numpy as np

from harmonica_calibrate.contracts import TABLE_POINTS
from harmonica_rt.arrays import Floats
from harmonica_rt.decoding.whole_arrays import place
from harmonica_rt.errors import InputError
from harmonica_rt.model import Axis
from harmonica_rt.recording import Recording

TIME_STEP_S = 0.01


class Condition(NamedTuple):
    axes: tuple[Axis, ...]
    places: Floats  # (the recording's frames, axes)

    @property
    def poses(self) -> Floats:
        return self.places[:, : sum(axis.is_pose for axis in self.axes)]


def choose_axes(recording: Recording, conditioning: str, with_velocity: bool) -> tuple[Axis, ...]:
    if conditioning == "time":
        return (Axis("time", 0, 0.0, recording.duration_s, round(recording.duration_s / TIME_STEP_S) + 1),)
    if conditioning == "none" or (conditioning == "auto" and recording.angle is None):
        return ()
    if recording.angle is None:
        raise InputError(
            "The recording has no angle. Name one with --angle, or use --conditioning none or time."
        )
    dofs = recording.angle.shape[1]
    if dofs not in TABLE_POINTS:
        raise InputError(
            f"The angle has {dofs} columns, and up to 3 can be followed. Pick them with --angle."
        )
    axes = [Axis("angle", dof, *_span(recording.angle[:, dof]), TABLE_POINTS[dofs]) for dof in range(dofs)]
    if with_velocity:
        # Filters are linear in velocity, so two points hold them exactly.
        speeds = [_top_speed(recording, axis) for axis in axes]
        axes += [Axis("velocity", dof, -top, top, 2) for dof, top in enumerate(speeds) if top]
    return tuple(axes)


def place_frames(recording: Recording, axes: tuple[Axis, ...], decimation: float) -> Floats:
    """(frames, axes), as the decoder will place them."""
    angle = np.zeros((len(recording.emg), 0), np.float32) if recording.angle is None else recording.angle
    return place(angle, axes, recording.rate_hz, decimation)


def _span(angle: Floats) -> tuple[float, float]:
    known = angle[np.isfinite(angle)]
    if not len(known):
        raise InputError("The angle is NaN throughout. Check its sensor, or use --conditioning none.")
    # A sensor's glitch must not widen the range.
    low, high = np.quantile(known, (0.001, 0.999)).tolist()
    return (low, high) if high > low else (low - 0.5, high + 0.5)


def _top_speed(recording: Recording, axis: Axis) -> float:
    limit = 20 * (axis.high - axis.low)
    places = place_frames(recording, (Axis("velocity", axis.dof, -limit, limit, 2),), 1)
    return float(np.nanquantile(np.abs(2 * places - 1), 0.99)) * limit
