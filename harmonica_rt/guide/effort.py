"""Measures how hard the participant works, against the first seconds of each movement."""

import math
from collections import defaultdict, deque

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.guide.cues import REST, Cue
from harmonica_rt.guide.steps import FOLLOWING_S

WINDOW_S = 0.5
SETTLING_S = FOLLOWING_S[1] + WINDOW_S  # after a change of cue, until the window holds only the new effort
REFERENCE_S = 3.0  # one sweep there and back, since the amplitude changes with the angle
DIFFERENCE_S = 0.0025  # differences over this time keep the EMG's band, and drop the electrodes' offsets
LEAST_OVER_REST = 1.3  # in amplitude; anything fainter is no effort
STEADY_RANGE = (0.7, 1.4)  # times the effort that is asked for


class EffortMeter:
    def __init__(self) -> None:
        self.has_signal = False  # in the last samples; an amplifier that has lost its probe may send zeros
        self._window: deque[tuple[float, Doubles]] = deque()  # each block's length, and power by channel
        self._rest: list[float] = []  # amplitudes
        self._tops: dict[frozenset[str], list[Doubles]] = defaultdict(list)  # powers at the highest effort
        self._measured_s: dict[frozenset[str], float] = defaultdict(float)

    def add(self, emg: Floats, rate_hz: float) -> None:
        if len(emg) <= (lag := math.ceil(DIFFERENCE_S * rate_hz)):
            return
        with np.errstate(invalid="ignore"):
            steps = np.nan_to_num(np.subtract(emg[lag:], emg[:-lag], dtype=np.float64), posinf=0, neginf=0)
        self.has_signal = bool(steps.any())
        self._window.append((len(emg) / rate_hz, np.square(steps).mean(axis=0)))
        while sum(seconds for seconds, _ in self._window) - self._window[0][0] >= WINDOW_S:
            self._window.popleft()

    def learn(self, cue: Cue, seconds: float) -> None:
        """Call it while the participant should have settled on this cue."""
        names = frozenset(cue.names)
        if cue == REST:
            self._rest.append(_amplitude(self._powers()))
        elif self._measured_s[names] < REFERENCE_S and not self._of_parts(cue) and self.is_working:
            self._tops[names].append(self._powers() / cue.effort**2)
            self._measured_s[names] += seconds

    @property
    def is_working(self) -> bool:
        return _amplitude(self._powers()) > LEAST_OVER_REST * min(self._rest, default=0.0)

    def share(self, cue: Cue) -> float | None:
        """The present effort, as a share of that cue's highest. None until that is known."""
        if parts := self._of_parts(cue):
            asked = _amplitude(np.sum(parts, axis=0))
        elif tops := self._tops[frozenset(cue.names)]:
            asked = cue.effort * _amplitude(np.median(tops, axis=0))
        else:
            return None
        return cue.effort * _amplitude(self._powers()) / asked

    def _of_parts(self, cue: Cue) -> list[Doubles]:
        """The powers of a combination's movements, which add up, if each has been made alone."""
        alone = [(self._tops[frozenset([name])], effort) for name, effort in cue.efforts]
        if len(alone) < 2 or not all(tops for tops, _ in alone):
            return []
        return [effort**2 * np.median(tops, axis=0) for tops, effort in alone]

    def _powers(self) -> Doubles:
        lengths_s, powers = zip(*self._window, strict=True) if self._window else ([1.0], [np.zeros(1)])
        return np.asarray(np.average(powers, axis=0, weights=lengths_s))


def _amplitude(powers: Doubles) -> float:
    """The median ignores a bad electrode."""
    return math.sqrt(np.median(powers))
