"""Judges the angle against the range that the model was calibrated on."""

import math

from harmonica_rt.model import Axis

MARGIN, FAR = 0.05, 0.5  # beyond the range, as shares of it
RADIANS_AFTER_S = 1.0
SMOOTHING_S = 0.1
JITTERS = 4.0  # a sensor's noise spans this many of its mean steps, which are not counted as a sweep


class AngleGuard:
    """Radians are suspected only if the angle's unit is not known."""

    def __init__(self, axes: tuple[Axis, ...], unit_is_known: bool) -> None:
        self._axes = axes
        # A range wider than a turn in radians must be in degrees.
        self._may_be_radians = not unit_is_known and any(axis.high - axis.low > math.tau for axis in axes)
        self._smoothed, self._extremes = [0.0] * len(axes), [(math.inf, -math.inf)] * len(axes)
        self._last, self._travel = [0.0] * len(axes), [0.0] * len(axes)
        self._watched_s = 0.0

    def review(self, angle: list[float], elapsed_s: float) -> dict[str, str]:
        """The reasons that the newest sample's angle gives, each with its sentence."""
        reasons: dict[str, str] = {}
        if not angle or not math.isfinite(sum(angle)):  # the screen reports that
            return reasons
        for axis, value in zip(self._axes, angle, strict=True):
            if (beyond := _beyond(axis, value, value)) > MARGIN:
                where = f"Angle {axis.dof} is outside the calibrated {axis.low:.3g} to {axis.high:.3g}."
                if beyond > FAR:
                    reasons["angle_far_out"] = f"{where} Check its unit, and its sensor's zero."
                else:
                    reasons["angle_range"] = f"{where} Calibrate over the whole range."
        if self._may_be_radians and self._moves_as_radians(angle, elapsed_s):
            reasons["angle_unit"] = (
                "The angle moves as if in radians, but was calibrated in degrees. Label its unit, "
                "or give `run` --angle-scale 57.3 if so, and else --angle-scale 1."
            )
        return reasons

    def _moves_as_radians(self, angle: list[float], elapsed_s: float) -> bool:
        """Whether, read as radians, it has swept a quarter of the range and never gone far beyond it."""
        self._watched_s += elapsed_s
        swept, step = 0.0, min(elapsed_s / min(self._watched_s, SMOOTHING_S), 1.0)
        for place, axis in enumerate(self._axes):
            value, last = math.degrees(angle[place]), self._last[place]
            self._last[place] = value
            self._smoothed[place] += step * (value - self._smoothed[place])
            if self._watched_s < SMOOTHING_S:
                continue
            self._travel[place] += abs(value - last)
            jitter = self._travel[place] * elapsed_s / self._watched_s
            value, (least, most) = self._smoothed[place], self._extremes[place]
            least, most = self._extremes[place] = min(least, value), max(most, value)
            swept = max(swept, (most - least - JITTERS * jitter) / (axis.high - axis.low))
            self._may_be_radians &= _beyond(axis, least, most) <= FAR
        return self._may_be_radians and swept > 0.25 and self._watched_s > RADIANS_AFTER_S


def _beyond(axis: Axis, least: float, most: float) -> float:
    return max(axis.low - least, most - axis.high) / (axis.high - axis.low)
