"""Whether each unit still looks as it did in calibration."""

import math

import numpy as np

from harmonica_rt.decoding.stages.collection import Window
from harmonica_rt.model import Unit

MEMORY_S = 1.5
ENOUGH_SPIKES = 4.0
FULL_EFFORT = 0.9  # of the calibration's amplitude
DUE_SHARE = 0.6  # of its calibrated rate is the least that a unit should reach at full effort
NOISE_PEAKS_HZ = 300.0  # how often a source's noise swings upward


class Health:
    """The share of a unit's recent spikes that have their calibrated height, and stand clear of the noise.

    A filter that no longer fits gives a noisy source, peaks that crowd at the threshold, or none. Silence
    counts against a unit only while the muscle works about as hard as in calibration, so rest gives NaN.
    """

    def __init__(self, units: tuple[Unit, ...]) -> None:
        self._rates_hz = np.fmax([unit.quality.rate_hz for unit in units], 5.0)
        self._thresholds = np.array([unit.detector.threshold.mean() for unit in units])
        self.forget()

    def forget(self) -> None:
        self._sound, self._judged = np.zeros((2, len(self._rates_hz)))
        self.latest = 1.0  # of all units together, in the last window alone
        self.figures = [math.nan] * len(self._rates_hz)

    def update(self, window: Window, amplitude: float, elapsed_s: float) -> None:
        usual = self._rates_hz * window.signal_s
        expected = np.maximum(window.spikes, DUE_SHARE * usual * (amplitude > FULL_EFFORT))
        clearance = self._thresholds / np.maximum(window.noise, 0.05)
        by_chance = NOISE_PEAKS_HZ * window.signal_s * np.exp(-0.5 * clearance**2)  # Rice's formula
        share = window.typical_spikes / np.maximum(expected + by_chance, 1.0)
        weight = np.minimum(expected, 2 * usual)  # so that one burst of artefacts is soon forgotten
        judged = weight.sum()
        self.latest = float(weight @ share / judged) if judged >= ENOUGH_SPIKES else 1.0
        kept = math.exp(-elapsed_s / MEMORY_S)
        self._sound, self._judged = kept * self._sound + weight * share, kept * self._judged + weight
        self.figures = (self._sound / np.where(self._judged >= ENOUGH_SPIKES, self._judged, np.nan)).tolist()
