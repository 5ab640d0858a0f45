"""Recognises input in another unit, or at another gain, than the calibration's.

Amplitude alone cannot tell a gain from an effort. Two things can: the noise floor, which effort moves far
less than the factor of 1000 between V, mV and µV, and the height of spikes, which it does not move at all.
A strong effort gives high peaks too, but those of newly recruited units, which no source shows as pulses.
"""

import math
from collections import deque
from statistics import median

import numpy as np

from harmonica_rt.decoding.guards.extremes import Window
from harmonica_rt.decoding.guards.screen import Loudness

PREFIX_STEP = 1000.0
MAX_FACTOR = 1e9  # from V to nV
SAME_PREFIX = (0.006, 100.0)  # the noise floor's range, against calibration, before another unit is assumed
TOO_FAINT = 0.02  # a noise floor that rest does not reach
FAINT_AT_WORK = 0.4  # and one that a working muscle does not
STEADY_S = 0.1  # a shorter measure of loudness may be a single spike
WINDOWS, PATIENCE = 3, 8  # that must agree on a gain, and how many may pass between two of those
CLEAR_SPIKE, VERY_CLEAR_SPIKE = 4.5, 6.5  # in standard deviations of the source: of any unit, and of most
ONE_SIDED = 2.0  # a unit's own pulse is this much higher than deep; another unit's swings both ways
ALIKE = 1.2  # heights within this factor agree
SAME_SCALE = 1.45  # and within this factor of 1, they may be due to the posture or to noise
KEPT_SCALE = 1.8  # once the scale is confirmed, to a slipping grid too


class Scale:
    """`factor` takes the input to the calibration's unit. While `in_doubt`, spikes are to be withheld."""

    def __init__(self, given: float | None) -> None:
        self.factor, self.in_doubt = given or 1.0, False
        self._given, self._confirmed = given is not None, False
        self._heights: deque[float] = deque(maxlen=WINDOWS)  # those that the last windows agreed on
        self._doubtful_windows = 0  # still to come, unless the heights clear the doubt
        self._quiet_windows = 0  # since one showed another gain

    def reopen(self) -> None:
        """The source may have changed."""
        self._confirmed = False
        self._heights.clear()

    def suspect(self, loudness: Loudness) -> bool:
        """The gain may just have changed. Returns whether that puts the scale in doubt."""
        if not self._given:
            # A start at a strong effort, or a quick release, can look the same, so the doubt is then brief.
            self.in_doubt = True
            self._doubtful_windows = PATIENCE if self._confirmed and loudness.noise > 1.25 else 1
            self.reopen()
        return self.in_doubt

    def review(self, window: Window, loudness: Loudness) -> None:
        step = _prefix_step(loudness)
        if self._given:
            self.in_doubt = loudness.noise < TOO_FAINT
        elif not self._confirmed and step != 1 and _near(self.factor * step, 1, 2 * MAX_FACTOR):
            self._adopt(self.factor * step)
        else:
            self._judge(window, loudness)

    def _judge(self, window: Window, loudness: Loudness) -> None:
        """One window's heights can put the scale in doubt. Several must agree before the factor changes."""
        heights = _pulse_heights(window)
        height = _agreed_height(heights, len(window.noise))
        self._doubtful_windows, self._quiet_windows = self._doubtful_windows - 1, self._quiet_windows + 1
        if height and _near(height, 1, KEPT_SCALE if self._confirmed and not self.in_doubt else SAME_SCALE):
            self._confirmed, self._doubtful_windows = True, -1
            self._heights.clear()
        elif height and _moved_along(loudness, height):
            self._heights.append(height)
            self._quiet_windows = 0
            # A strong effort can give one high window too. Until a second, health shows too high a gain.
            if (
                height < 1
                or self.in_doubt
                or (len(self._heights) > 1 and _near(height, self._heights[-2], ALIKE))
            ):
                self._doubtful_windows = PATIENCE
        elif self._quiet_windows > PATIENCE:
            self._heights.clear()
        is_faint = loudness.measured_s > STEADY_S and loudness.noise < min(FAINT_AT_WORK, 2 * loudness.signal)
        is_confirmed = self._confirmed or any(_near(each, 1, ALIKE) for each in heights)
        self.in_doubt = (
            self._doubtful_windows >= 0 or loudness.noise < TOO_FAINT or (is_faint and not is_confirmed)
        )
        if len(self._heights) == WINDOWS and max(self._heights) < ALIKE * min(self._heights):
            self._adopt(self.factor / median(self._heights))

    def _adopt(self, factor: float) -> None:
        self.factor, self.in_doubt, self._doubtful_windows = _rounded_to_prefix(factor), False, 0
        self.reopen()


def _prefix_step(loudness: Loudness) -> float:
    """A factor of 1000 toward the calibration's noise floor, where rest or effort cannot explain the gap."""
    if loudness.noise < SAME_PREFIX[0] and loudness.signal < 0.1:
        return PREFIX_STEP
    return 1 / PREFIX_STEP if loudness.noise > SAME_PREFIX[1] and loudness.signal > 10 else 1.0


def _pulse_heights(window: Window) -> list[float]:
    """Of the cleanest third of the sources, where they show a unit's own pulses."""
    clarity = window.highest / (window.noise + 1e-30)
    pulsing = np.flatnonzero((clarity > CLEAR_SPIKE) & (window.highest > -ONE_SIDED * window.lowest))
    cleanest = pulsing[np.argsort(-clarity[pulsing])][: max(len(clarity) // 3, 4)]
    if not len(cleanest) or np.median(clarity[cleanest]) < VERY_CLEAR_SPIKE:
        return []
    # Noise raises the highest of a few spikes by about half a standard deviation.
    return list((window.highest - window.noise / 2)[cleanest].tolist())


def _agreed_height(heights: list[float], units: int) -> float | None:
    """Silent units show others' spikes, but each at a height of its own."""
    middle = median(heights or [0.0])
    agreeing = sum(_near(height, middle, ALIKE) for height in heights)
    return middle if agreeing >= max(0.7 * len(heights), units / 5, min(units, 2)) else None


def _moved_along(loudness: Loudness, height: float) -> bool:
    """A gain moves the noise floor with the spikes. A slipped grid or an artefact does not."""
    halfway = math.sqrt(height)
    return loudness.noise > halfway if height > 1 else max(loudness.noise, loudness.signal) < halfway


def _rounded_to_prefix(factor: float) -> float:
    prefix = PREFIX_STEP ** round(math.log(factor, PREFIX_STEP))
    return prefix if _near(factor, prefix, 1.25) else factor


def _near(value: float, other: float, factor: float) -> bool:
    return other / factor < value < other * factor
