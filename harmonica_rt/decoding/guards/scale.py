"""Recognises input in another unit, or at another gain, than the calibration's.

Amplitude alone cannot tell a gain from an effort. Two things can: the noise floor, which effort moves far
less than the factor of 1000 between V, mV and µV, and the height of spikes, which it does not move at all.
"""

import math
from collections import deque

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.decoding.guards.screen import Loudness
from harmonica_rt.decoding.stages.collection import Window

PREFIX_STEP = 1000.0
MAX_FACTOR = 1e9  # from V to nV
SAME_PREFIX = (0.006, 100.0)  # the noise floor's range, against calibration, before another unit is assumed
TOO_FAINT = 0.02  # a noise floor that rest does not reach
FAINT_AT_WORK = 0.4  # and one that a working muscle does not
SUSPECT = 1.6  # this much too loud in signal and noise at once, or in spikes
STEADY_S = 0.1  # a shorter measure of loudness may be a single spike, and counts half
WINDOWS = 3  # that a unit's height is judged over
CLEAR_SPIKE = 4.5  # standard deviations of its source's noise
ALIKE = 1.25  # heights within this factor agree
SAME_SCALE = 1.45  # and within this factor of 1, they may be down to the posture or to noise
KEPT_SCALE = 1.8  # once the scale is confirmed, to a slipping grid too


class Scale:
    """`factor` takes the input to the calibration's unit. While `in_doubt`, spikes are to be withheld."""

    def __init__(self, given: float | None) -> None:
        self.factor, self.in_doubt = given or 1.0, False
        self._given, self._confirmed = given is not None, False
        self._heights: deque[Doubles] = deque(maxlen=WINDOWS)

    def reopen(self) -> None:
        """The source may have changed."""
        self._confirmed = False
        self._heights.clear()

    def review(self, window: Window, loudness: Loudness) -> None:
        step = _prefix_step(loudness)
        if self._given:
            self.in_doubt = loudness.noise < TOO_FAINT
        elif not self._confirmed and step != 1 and _near(self.factor * step, 1, 2 * MAX_FACTOR):
            self._adopt(self.factor * step)
        else:
            self._judge(self._spike_heights(window), loudness)

    def _judge(self, heights: list[float], loudness: Loudness) -> None:
        height = _agreed_height(heights, len(self._heights[0]), loudness)
        if height and _near(height, 1, KEPT_SCALE if self._confirmed else SAME_SCALE):
            self._confirmed, self.in_doubt = True, False
        elif height and _moved_along(loudness, height):
            # Where the noise floor agrees, it is a second measure, with errors of its own.
            gain = math.sqrt(height * loudness.noise) if _near(loudness.noise, height, SAME_SCALE) else height
            self._adopt(self.factor / gain)
        else:
            self.in_doubt = loudness.noise < TOO_FAINT or (
                not self._confirmed and _suspect(heights, loudness, self.in_doubt)
            )

    def _spike_heights(self, window: Window) -> list[float]:
        """Of the units that had clear spikes of one height in each of the last windows, in rising order."""
        # Noise lifts the highest of a few spikes by about half a standard deviation.
        clear = window.highest > CLEAR_SPIKE * window.noise
        self._heights.append(np.where(clear, window.highest - window.noise / 2, np.nan))
        if len(self._heights) < WINDOWS:
            return []
        ordered = np.sort(self._heights, axis=0)
        return sorted(ordered[WINDOWS // 2, ordered[-1] < SAME_SCALE * ordered[0]].tolist())

    def _adopt(self, factor: float) -> None:
        self.factor, self.in_doubt = _rounded_to_prefix(factor), False
        self.reopen()


def _prefix_step(loudness: Loudness) -> float:
    """A factor of 1000 toward the calibration's noise floor, where rest or effort cannot explain the gap."""
    if loudness.noise < SAME_PREFIX[0] and loudness.signal < 0.1:
        return PREFIX_STEP
    return 1 / PREFIX_STEP if loudness.noise > SAME_PREFIX[1] and loudness.signal > 10 else 1.0


def _agreed_height(heights: list[float], units: int, loudness: Loudness) -> float | None:
    """The height that most units share, or a quarter of them if the noise floor says the same.

    Silent units show others' spikes, but each at a height of its own, and lower than a unit that fires.
    """
    if not heights:
        return None
    median = heights[len(heights) // 2]
    agreeing = sum(_near(height, median, ALIKE) for height in heights)
    borne_out = _near(loudness.noise, median, SAME_SCALE) and agreeing >= max(units / 4, 2)
    return median if (agreeing > units / 2 or borne_out) and heights[-1] < 2 * median else None


def _moved_along(loudness: Loudness, height: float) -> bool:
    """A gain moves the noise floor with the spikes. A slipped grid or an artefact does not."""
    halfway = math.sqrt(height)
    return loudness.noise > halfway if height > 1 else max(loudness.noise, loudness.signal) < halfway


def _suspect(heights: list[float], loudness: Loudness, already: bool) -> bool:
    """Whether a gain that has not been measured yet looks wrong."""
    signal, noise, measured_s = loudness
    if not already and signal > SUSPECT * noise:  # effort raises the signal far more than the floor
        return False
    if measured_s < STEADY_S:
        return min(noise, signal) > 2 * SUSPECT
    height = heights[len(heights) // 2] if heights else 0.0
    too_loud = min(noise, signal) > (ALIKE if already else SUSPECT) or (height > SUSPECT and noise > ALIKE)
    too_faint = noise < min(FAINT_AT_WORK, 2 * signal)
    return (too_loud or too_faint) and not _near(height, 1, SAME_SCALE)


def _rounded_to_prefix(factor: float) -> float:
    prefix = PREFIX_STEP ** round(math.log(factor, PREFIX_STEP))
    return prefix if _near(factor, prefix, ALIKE) else factor


def _near(value: float, other: float, factor: float) -> bool:
    return other / factor < value < other * factor
