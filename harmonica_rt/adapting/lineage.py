"""One filter through its updates: whether a new one may replace it, and its height and threshold."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harmonica_rt.adapting.filters import AnyFilter
from harmonica_rt.model import Filter

TOLERANCE = 0.9  # of the old filter's margin; half a second measures it no better
LEAD, PER_TRIAL = 0.05, 0.3  # by which new filters must be ahead, on average, to replace the calibrated one
PRIOR_SPIKES = 2.0  # that the waveform stands in for, so that a silent unit is judged too
HEIGHT_SPIKES = 15.0  # over which heights are averaged
HEIGHT_LIMITS = (0.6, 1.4)  # of a correction
USUAL_NOISE = 1.5  # times the calibration's mean variance, which its top effort reaches too
CAUTION = 2.0  # on a rise in noise, whose tails are heavier than a Gaussian's
HIGHEST_THRESHOLD = 0.8
RISING, FALLING = 0.7, 0.3  # how far one trial moves the noise


class Showing(NamedTuple):
    """What a filter did on signal that it was not fitted to."""

    spikes: int  # of its unit, as the old filter found them
    heights: float  # their sum
    predicted: float  # the height that the present waveform gives
    noise: float  # the variance below 0
    clutter: float  # a norm of all but those spikes, in which high peaks weigh most

    @property
    def margin(self) -> float:
        return max(self.heights + PRIOR_SPIKES * self.predicted, 1e-3) / (self.clutter + 1e-9)


class Lineage:
    def __init__(self, calibrated: Filter) -> None:
        self.is_adapted, self.trial_factor = False, 1.0  # the latter corrects the heights of new filters
        self._detector, self._lead, self._extra_noise, self._spikes = calibrated.detector, 0.0, 0.0, 0.0
        self._calibrated_factor = 1.0
        rhythm = calibrated.detector.rhythm
        self._variance = 1 / rhythm.sharpness if rhythm else np.full_like(self._detector.height, 0.02)
        # Only peaks over the threshold are measured, which lifts their mean.
        spread = math.sqrt(self._variance.mean())
        z = max(1 - float(self._detector.threshold.mean()), 0.0) / spread
        self._measured_height = 1 + spread * math.exp(-z * z / 2) / math.sqrt(math.pi / 2) / math.erfc(
            -z / math.sqrt(2)
        )

    def judge(self, old: Showing, new: Showing, is_distinct: bool) -> tuple[bool, float]:
        """Whether the new filter is taken, and the factor for the height of the one that goes on."""
        self._lead += PER_TRIAL * (min(max(math.log(new.margin / old.margin), -0.3), 0.3) - self._lead)
        is_taken = (
            is_distinct and new.margin > TOLERANCE * old.margin and (self.is_adapted or self._lead > LEAD)
        )
        self.is_adapted |= is_taken
        self._spikes = min(self._spikes + new.spikes, HEIGHT_SPIKES)
        before = self.trial_factor, self._calibrated_factor
        self.trial_factor = self._corrected(self.trial_factor, new, self._spikes + 2)
        self._calibrated_factor = self._corrected(self._calibrated_factor, old, 2 * HEIGHT_SPIKES)
        extra = max(
            (new if is_taken else old).noise - USUAL_NOISE * (float(self._variance.mean()) - 0.01), 0.0
        )
        self._extra_noise += (extra - self._extra_noise) * (RISING if extra > self._extra_noise else FALLING)
        if is_taken:
            return True, self.trial_factor / before[0]
        return False, 1.0 if self.is_adapted else self._calibrated_factor / before[1]

    def levelled(self, each: AnyFilter, height_factor: float) -> AnyFilter:
        """With its height corrected, and a threshold for the present noise by the rule of the calibration."""
        first, extra = self._detector, np.float32(self._extra_noise)
        detector = replace(each.detector, height=np.asarray(each.detector.height * np.float32(height_factor)))
        if first.rhythm:
            raised = (
                first.threshold + np.float32(CAUTION * math.log(first.rhythm.interval_frames / 2)) * extra
            )
            detector = replace(
                detector,
                threshold=np.asarray(np.minimum(raised, np.maximum(first.threshold, HIGHEST_THRESHOLD))),
                rhythm=replace(first.rhythm, sharpness=np.asarray(1 / (self._variance + extra), np.float32)),
            )
        return replace(each, detector=detector)

    def _corrected(self, factor: float, showing: Showing, memory_spikes: float) -> float:
        excess = showing.heights / self._measured_height - showing.spikes
        return min(
            max(factor * (1 + excess / max(memory_spikes, showing.spikes)), HEIGHT_LIMITS[0]),
            HEIGHT_LIMITS[1],
        )
