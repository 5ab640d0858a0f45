"""Angles that wrap around at a full turn."""

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.formats.units import conversion, is_angle_unit

_MIN_WRAP_TURNS = 0.6
_MAX_STEP_TURNS = 0.05  # of nearly all other steps


def full_turn(angle: Floats, unit: str) -> float | None:
    """A turn, in the angle's own unit, if the angle wraps."""
    if len(angle) < 2:
        return None
    steps = np.abs(np.diff(angle, axis=0))
    is_known = is_angle_unit(unit)
    for each in [unit] if is_known else ["deg", "rad"]:
        turn = 360 * conversion("deg", each)
        is_wrap = steps > (_MIN_WRAP_TURNS if is_known else 1 - _MAX_STEP_TURNS) * turn
        is_smooth = np.mean(is_wrap | (steps < _MAX_STEP_TURNS * turn)) > 0.99
        if is_wrap.any() and is_smooth and np.ptp(angle, axis=0).max() < 1.001 * turn:
            return turn
    return None


def unwrapped(angle: Floats, turn: float) -> Floats:
    """Unwrap to a middle from -90 to 270 degrees, so that all recordings of a joint get the same values."""
    angle = angle.astype(np.float64)
    for column in angle.T:
        known = np.isfinite(column)
        values = np.unwrap(column[known], period=turn)
        if len(values) and np.ptp(values - column[known]):
            middle = values[0] if np.ptp(values) > turn else (values.min() + values.max()) / 2
            column[known] = values - turn * np.floor(middle / turn + 0.25)
    return angle.astype(np.float32)
