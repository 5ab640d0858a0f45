"""Judges the live angle against the range that the model was calibrated on."""

import math

from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.model import Axis

_MARGIN, _FAR = 0.05, 0.5  # beyond the range, as shares of it
_RADIANS_AFTER_S = 1.0


class AngleWatch:
    """Make one per connection. Radians are suspected only if the angle's unit is not known."""

    def __init__(self, axes: tuple[Axis, ...], unit_is_known: bool, alerts: Alerts) -> None:
        self._axes, self._alerts = axes, alerts
        # A range wider than a turn in radians must be in degrees.
        self._may_be_radians = not unit_is_known and any(axis.high - axis.low > math.tau for axis in axes)
        self._extremes = [(math.inf, -math.inf)] * len(axes)
        self._since_s = math.inf

    def check(self, angle: list[float]) -> None:
        """Take the angle of the newest sample."""
        if not angle or not math.isfinite(sum(angle)):  # the decoder reports that
            return
        for axis in self._axes:
            margin = _MARGIN * (axis.high - axis.low)
            if not axis.low - margin <= angle[axis.dof] <= axis.high + margin:
                self._report_range(axis, angle[axis.dof])
        if self._may_be_radians:
            self._check_radians(angle)

    def _report_range(self, axis: Axis, value: float) -> None:
        where = f"Angle {axis.dof} is {value:.3g}, but was calibrated from {axis.low:.3g} to {axis.high:.3g}."
        if max(axis.low - value, value - axis.high) > _FAR * (axis.high - axis.low):
            self._alerts.flash("angle_far_out", f"{where} If its unit differs, give --angle-scale.")
        else:
            self._alerts.flash("angle_range", where)

    def _check_radians(self, angle: list[float]) -> None:
        """Read as radians, has it swept a good part of the range, and never gone far beyond it?"""
        swept = 0.0
        for place, axis in enumerate(self._axes):
            value, (least, most) = math.degrees(angle[axis.dof]), self._extremes[place]
            least, most = self._extremes[place] = min(least, value), max(most, value)
            swept = max(swept, (most - least) / (axis.high - axis.low))
            if max(axis.low - least, most - axis.high) > _FAR * (axis.high - axis.low):
                self._may_be_radians = False
                return
        self._since_s = min(self._since_s, now_s())
        if swept > 0.25 and now_s() - self._since_s > _RADIANS_AFTER_S:
            self._alerts.flash(
                "angle_unit",
                "The angle moves as if in radians, but was calibrated in degrees. "
                "Give --angle-scale 57.3 if so, and else --angle-scale 1.",
            )
