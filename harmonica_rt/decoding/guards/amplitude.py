"""The one guard on amplitude: is the input at the calibration's gain and sign?

Loudness cannot tell a gain from an effort, so it decides only where no muscle could be the cause. Else the
units' own pulses decide, whose height effort does not move. Each unit has one vote, its latest pulse.

    loudness that no muscle gives       from the start, another prefix (V, mV, µV); later, doubt
    most pulses near 1                  the factor is confirmed
    a quorum agrees on another height   doubt; once that has lasted, the factor is divided by the height
"""

import math
from collections.abc import Mapping
from itertools import compress
from statistics import median
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles

PREFIX_STEP, MAX_FACTOR = 1000.0, 2e9  # from V to nV
FAINTEST, LOUDEST = 0.02, 30.0  # the range of a muscle's noise floor, from rest to the hardest push
FAINT_AT_WORK = 0.25  # a floor that a working muscle seldom has
SUNK, LOOKING_WINDOWS = 2.5, 4  # after the floor has sunk by this factor, pulses are awaited for so long
OTHER_PREFIX = (0.006, 100.0)  # a noise floor beyond these is nearer to another prefix
# With few or distant electrodes, the muscle fills what should be the floor, and rest takes that away.
FAINTEST_WITHOUT_FLOOR, FLOOR_CHANNELS, MOST_FLOOR_SHARE = 0.0015, 28, 0.2
HIGH_EFFORT = 1.35  # a signal above this is an effort that calibration did not see
NOISY = 2.0  # a floor so far above the calibration's, and above the signal, is no effort's
LEAST_MEASURED_S, START_S = 0.005, 0.5  # of signal: to tell the prefix by, and after which it is settled
ALIKE = 1.2  # heights within this factor agree
SAME_SCALE, KEPT_SCALE = 1.45, 1.8  # posture can move them by the first, and a slipping grid by the second
VOTE_WINDOWS = 32  # for which a vote counts
SIGN_WINDOWS, GAIN_WINDOWS = 2, 7  # with a quorum, until the factor changes
_NOTICES = {
    "polarity": "The EMG's polarity is reversed, and is being corrected. Check the reference and the leads.",
    "gain_guessed": "The EMG is weaker than in calibration, and a wrong guess at its gain would raise the "
    "outputs. Restore the gain, or give --scale.",
}


class Loudness(NamedTuple):
    """Recent amplitudes as multiples of the calibration's, with the factor applied."""

    signal: float
    noise: float  # the part that neighbouring channels cannot explain; it follows effort far less
    measured_s: float  # since the last restart


class Amplitude:
    """`factor` takes the input to the calibration's unit. Of a given one, only the sign can change."""

    def __init__(self, given: float | None, covariance: Doubles) -> None:
        unexplained = 1 / (np.linalg.inv(covariance).diagonal() * covariance.diagonal())
        self._has_floor = len(covariance) >= FLOOR_CHANNELS and unexplained.mean() < MOST_FLOOR_SHARE
        self.factor = self._first_factor = self._sure_factor = given or 1.0
        self._is_given = given is not None
        self.notices: dict[str, str] = {}
        self._is_beyond_muscle = self.is_effort_high = self.is_noisy = False
        self.reopen()

    def reopen(self) -> None:
        """The source may have changed."""
        self.is_confirmed = self.is_suspect = self._is_prefix_settled = False
        self._votes: dict[tuple[int, int], tuple[float, int]] = {}  # by unit: a height, and its window
        self._window = self._quorums = 0  # since the factor was last confirmed
        self._confirmed_noise = self._lowest_noise = 1.0  # the floor at the last confirmation, and at any
        self._has_floor_sunk = False

    @property
    def in_doubt(self) -> bool:
        """Spikes are then withheld."""
        return self._is_beyond_muscle or self._quorums > 0

    @property
    def holds_level(self) -> bool:
        """A lower gain looks like a lower effort, whose filters would not show the pulses that tell."""
        return self.in_doubt or self.is_suspect or self._has_floor_sunk

    @property
    def found_factors(self) -> list[float]:
        """To `adopt` in turn: one that is sure, and one that may be a guess."""
        return [] if self.factor == self._first_factor else [self._sure_factor, self.factor]

    def follow_loudness(self, loudness: Loudness) -> None:
        signal, noise, measured_s = loudness
        if measured_s < LEAST_MEASURED_S:
            return
        self.is_effort_high, self.is_noisy = signal > HIGH_EFFORT, noise > NOISY * max(signal, 1)
        is_faint = noise < FAINTEST or (not self.is_confirmed and noise < min(FAINT_AT_WORK, 2 * signal))
        is_low, is_high = noise < OTHER_PREFIX[0] and signal < 0.1, noise > OTHER_PREFIX[1] and signal > 10
        if not self._has_floor:
            is_faint = is_low = noise < FAINTEST_WITHOUT_FLOOR
        self._is_beyond_muscle = is_faint or min(noise, signal) > LOUDEST
        self._has_floor_sunk = self._window < LOOKING_WINDOWS and SUNK * noise < self._confirmed_noise
        if not (is_low or is_high):
            self._is_prefix_settled |= measured_s > START_S
        elif not (self._is_given or self._is_prefix_settled):
            self.adopt(self.factor * PREFIX_STEP if is_low else self.factor / PREFIX_STEP)

    def follow_pulses(self, pulses: Mapping[tuple[int, int], float], units: int, loudness: Loudness) -> None:
        """`pulses` are one window's heights by level and unit. So many `units` could have given one."""
        self._window += 1
        leeway = KEPT_SCALE if self.is_confirmed and not self._quorums else SAME_SCALE
        others = {unit: height for unit, height in pulses.items() if not 1 / leeway < height < leeway}
        if len(pulses) - len(others) >= max(len(others), min(units, 2), 1):
            self.is_confirmed = self._is_prefix_settled = True
            self._votes, self._quorums, self.is_suspect = {}, 0, False
            self._window, self._confirmed_noise = 0, loudness.noise
            self._lowest_noise = min(self._lowest_noise, loudness.noise)
            return
        # A lower gain lowers the noise floor with the pulses. Fatigue and a slipped grid do not.
        lowest = min(loudness.noise**2 if loudness.noise < self._lowest_noise else 1.0, 1 / SAME_SCALE)
        new = {unit: (height, self._window) for unit, height in others.items() if abs(height) > lowest}
        oldest = self._window - VOTE_WINDOWS
        self._votes = {unit: vote for unit, vote in self._votes.items() if vote[1] > oldest} | new
        heights = [height for height, _ in self._votes.values()]
        middle = median(heights or [1.0])
        agreeing = sum(_near(height, middle, ALIKE) for height in heights)
        self.is_suspect = sum(_near(height, middle, ALIKE) for height, _ in new.values()) >= 2
        quorum = max(2, min(0.75 * units, 4), units / 4, 0.6 * len(heights))
        if agreeing < quorum or (self._is_given and middle > 0):
            self._quorums = 0
        elif self.is_suspect:
            self._quorums += 1
            factor = -self.factor if self._is_given else _rounded_to_prefix(self.factor / middle)
            if self._quorums >= (SIGN_WINDOWS if factor == -self.factor else GAIN_WINDOWS):
                self.adopt(factor)

    def adopt(self, factor: float) -> None:
        if not (_near(abs(factor), 1, MAX_FACTOR) or self._is_given):
            return
        self.factor, self._is_beyond_muscle = factor, False
        if _is_prefix(factor / self._first_factor):
            self._sure_factor = factor
        holding = factor * self._first_factor < 0, abs(factor) > ALIKE * abs(self._sure_factor)
        self.notices = dict(compress(_NOTICES.items(), holding))
        self.reopen()


def _is_prefix(factor: float) -> bool:
    steps = math.log(abs(factor), PREFIX_STEP)
    return abs(steps - round(steps)) < 1e-9


def _rounded_to_prefix(factor: float) -> float:
    prefix = math.copysign(PREFIX_STEP ** round(math.log(abs(factor), PREFIX_STEP)), factor)
    return prefix if _near(factor, prefix, 1.25) else factor


def _near(value: float, other: float, factor: float) -> bool:
    """False for the other sign."""
    return 1 / factor < value / (other or math.nan) < factor
