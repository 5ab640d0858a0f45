"""Angles that wrap around at a full turn, in a file or in a stream."""

import math

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.columns.units import conversion, is_angle_unit

_MIN_WRAP_TURNS = 0.6
_MAX_STEP_TURNS = 0.05  # of nearly all other steps
# Of the usual encoders: whole bits, or round numbers of lines with up to four counts each.
_COUNTS = (
    *(2**bits for bits in range(8, 25)),
    400, 500, 600, 720, 800, 1000, 1200, 1440, 1600, 2000, 2400, 2500, 3600, 4000, 5000, 7200, 8000,
    10_000, 20_000, 36_000, 40_000,
)  # fmt: skip

Range = tuple[float, float]  # the lowest and the highest


def full_turn(angle: Floats, unit: str) -> float | None:
    """A turn, in the angle's own unit, if the angle wraps."""
    if len(angle) < 2:
        return None
    steps = np.abs(np.diff(angle, axis=0))
    is_whole = bool((angle == np.round(angle)).all())
    turn = _turn_of_wrap(float(steps.max()), float(np.ptp(angle, axis=0).max()), unit, is_whole)
    if turn and np.mean((steps > _MIN_WRAP_TURNS * turn) | (steps < _MAX_STEP_TURNS * turn)) > 0.99:
        return turn
    return None


def unwrapped(angle: Floats, turn: float, *, has_wrapped: bool = False) -> Floats:
    """Unwrap to a middle from -90 to 270 degrees, so that all recordings of a joint get the same values.

    With `has_wrapped`, a column that was unwrapped as it was recorded is moved there too.
    """
    angle = angle.astype(np.float64)
    for column in angle.T:
        known = np.isfinite(column)
        values = np.unwrap(column[known], period=turn)
        if len(values) and (has_wrapped or np.ptp(values - column[known])):
            middle = values[0] if np.ptp(values) > turn else (values.min() + values.max()) / 2
            column[known] = values - turn * np.floor(middle / turn + 0.25)
    return angle.astype(np.float32)


def shift_into(calibrated: Range, angle: float, turn: float, unit: str) -> float:
    """The whole turns that bring an angle nearest to a model's range. `turn` is 0 where no wrap has shown it.

    An angle that may well be in another unit is moved only if that puts it within the range.
    """
    low, high = calibrated
    is_sure = bool(turn) or is_angle_unit(unit)
    turn = turn or usual_turn(unit or ("rad" if max(-low, high) < math.tau else "deg"))
    if not -turn / 2 <= angle <= turn or low <= angle <= high:
        return 0.0
    shift, margin = turn * round(((low + high) / 2 - angle) / turn), (high - low) / 10
    return shift if is_sure or low - margin <= angle + shift <= high + margin else 0.0


class Unwrapper:
    """Unwraps one angle as its samples come. With a model's range, it keeps to the nearest turn."""

    def __init__(self, unit: str, turn: float = 0.0, calibrated: Range | None = None) -> None:
        self.turn = turn  # 0 until a wrap has shown it
        self._unit, self._calibrated = unit, calibrated
        self._last = math.nan
        self._low, self._high, self._is_whole = math.inf, -math.inf, True
        self._shift = 0.0

    def unwrap(self, angle: Floats) -> None:
        """In place."""
        least, most = self._calibrated or (math.inf, -math.inf)
        for row, value in enumerate(angle.tolist()):
            if not math.isfinite(value):
                continue
            if not self._low <= value <= self._high:
                self._low, self._high = min(self._low, value), max(self._high, value)
            self._is_whole = self._is_whole and value.is_integer()
            if not abs(value - self._last) <= (self._high - self._low) / 2:
                self._follow_jump(value)
            self._last = value
            if least <= value <= most:  # which ends a wrong guess at the first sample
                self._shift = 0.0
            elif self._shift:
                angle[row] = value + self._shift

    def _follow_jump(self, value: float) -> None:
        """At the first sample, and at any step of over half the span so far."""
        step, span = value - self._last, self._high - self._low
        low, high = self._calibrated or (-math.inf, math.inf)
        turn = (
            _turn_of_wrap(abs(step), span, self._unit, self._is_whole) if self.turn < span / 1.001 else None
        )
        if turn and turn - abs(step) < (high - low) / 4:  # else it is an error's code, such as 65535
            self.turn = turn
        turns = round(step / self.turn) if self.turn and math.isfinite(step) else 0
        if (turns or math.isnan(step)) and self._calibrated:
            self._shift = shift_into(self._calibrated, value, self.turn, self._unit)
        else:
            self._shift -= turns * self.turn


def _turn_of_wrap(step: float, span: float, unit: str, is_whole: bool) -> float | None:
    """The turn at which such a step is a wrap, of a sensor whose readings have this span."""
    if is_angle_unit(unit):
        turns, least = [usual_turn(unit)], _MIN_WRAP_TURNS
    else:
        turns, least = [math.tau, 360.0, *_COUNTS * is_whole], 1 - _MAX_STEP_TURNS
    fitting = [turn for turn in turns if least * turn < step and span < 1.001 * turn]
    return float(min(fitting)) if fitting else None


def usual_turn(unit: str) -> float:
    return 360 * conversion("deg", unit)
