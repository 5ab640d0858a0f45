"""One filter through its updates: whether a new one may replace it, and its height and threshold."""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from harmonica_rt.arrays import Flags, Floats, Ints
from harmonica_rt.model import Filter
from harmonica_rt.templates.thresholds import sharpness, threshold_rise

LEAST_KEPT_MARGIN = 0.9  # of the old filter's margin; half a second measures it no better
LEAD = 0.02  # by which new filters must be ahead, on average, to replace the calibrated one
LEAST_UNTRIED_HEIGHT = 0.96  # of a drifted MUAP; under it, the calibrated filter is replaced untried
LEAD_SMOOTHING = 0.3  # the weight of one validation in that average
TEMPLATE_PRIOR_SPIKES = 2.0  # that the template stands in for, so that a silent unit is judged too
HEIGHT_SPIKES = 15.0  # over which heights are averaged
HEIGHT_LIMITS = (0.6, 1.4)  # of a correction
USUAL_NOISE = 1.5  # times the calibration's mean variance, which its top effort reaches too
CAUTION = 2.0  # on a rise in noise, whose tails are heavier than a Gaussian's
HIGHEST_THRESHOLD = 0.8
RISING, FALLING = 0.7, 0.3  # how far one validation moves the noise


class ValidationScore(NamedTuple):
    """What a filter did on signal that it was not fitted to."""

    spikes: int  # of its unit, as the old filter found them
    heights: float  # their sum
    predicted: float  # the height that the present template gives
    noise: float  # the variance below 0
    background: float  # a norm of all but those spikes, in which high peaks weigh most

    @classmethod
    def of(cls, source: Floats, peaks: Ints, between: Flags, predicted: float) -> Self:
        heights = source[peaks[:, None] + np.arange(-1, 2)].max(axis=1)
        noise = 2 * np.square(np.minimum(source[between], 0)).mean()
        background = (np.abs(source[between]) ** 3).mean() ** (1 / 3)
        return cls(len(peaks), float(heights.sum()), float(predicted), float(noise), float(background))

    def margin(self, height_factor: float) -> float:
        heights = self.heights + TEMPLATE_PRIOR_SPIKES * self.predicted * height_factor
        return max(heights, 1e-3) / (self.background + 1e-9)


class FilterHistory:
    def __init__(self, calibrated: Filter) -> None:
        if not calibrated.detector.rhythm:
            raise ValueError("the filter has no noise to start from")
        self.current = calibrated
        self._threshold, self._rhythm = calibrated.detector.threshold, calibrated.detector.rhythm
        self._is_adapted = False
        self._lead = self._extra_noise = self._spikes = 0.0
        # Noise in a template biases the predicted height upward. These correct new filters, and the first.
        self._new_factor = self._calibrated_factor = 1.0
        # Only peaks over the threshold are measured, which lifts their mean.
        spread = math.sqrt((1 / sharpness(self._rhythm.noise_variance)).mean())
        z = max(1 - float(self._threshold.mean()), 0.0) / spread
        lift = math.exp(-z * z / 2) / math.sqrt(math.pi / 2) / math.erfc(-z / math.sqrt(2))
        self._measured_height = 1 + spread * lift

    @property
    def with_calibrated_threshold(self) -> Filter:
        return self._levelled(self.current, 1.0, 0.0)

    def candidate(self, solved: Filter) -> Filter:
        return self._levelled(solved, self._new_factor, self._extra_noise)

    def offer(self, candidate: Filter, old: ValidationScore, new: ValidationScore, is_distinct: bool) -> bool:
        """Returns whether the candidate has become the current filter."""
        gain = new.margin(self._new_factor) / old.margin(self._new_factor if self._is_adapted else 1.0)
        self._lead += LEAD_SMOOTHING * (min(max(math.log(gain), -0.3), 0.3) - self._lead)
        is_taken = is_distinct and gain > LEAST_KEPT_MARGIN and (self._is_adapted or self._lead > LEAD)
        self._is_adapted |= is_taken

        self._spikes = min(self._spikes + new.spikes, HEIGHT_SPIKES)
        new_step = self._height_step(self._new_factor, new, self._spikes + 2)
        calibrated_step = self._height_step(self._calibrated_factor, old, 2 * HEIGHT_SPIKES)
        self._new_factor *= new_step
        self._calibrated_factor *= calibrated_step

        usual_noise = USUAL_NOISE * float(self._rhythm.noise_variance.mean())
        extra = max((new if is_taken else old).noise - usual_noise, 0.0)
        self._extra_noise += (extra - self._extra_noise) * (RISING if extra > self._extra_noise else FALLING)

        step = new_step if is_taken else 1.0 if self._is_adapted else calibrated_step
        self.current = self._levelled(candidate if is_taken else self.current, step, self._extra_noise)
        return is_taken

    def offer_untried(self, candidate: Filter, kept_height: float) -> None:
        """With no signal to judge by. `kept_height` is what the current filter makes of the present MUAP."""
        if self._is_adapted or kept_height < LEAST_UNTRIED_HEIGHT:
            self.current, self._is_adapted = candidate, True

    def _levelled(self, each: Filter, height_factor: float, extra_noise: float) -> Filter:
        """With its height corrected, and a threshold for that much more noise than in calibration."""
        raised = self._threshold + np.float32(
            CAUTION * threshold_rise(extra_noise, self._rhythm.interval_frames)
        )
        detector = replace(
            each.detector,
            height=np.asarray(each.detector.height * np.float32(height_factor)),
            threshold=np.asarray(np.minimum(raised, np.maximum(self._threshold, HIGHEST_THRESHOLD))),
            rhythm=replace(
                self._rhythm, noise_variance=np.asarray(self._rhythm.noise_variance + extra_noise)
            ),
        )
        return replace(each, detector=detector)

    def _height_step(self, factor: float, score: ValidationScore, memory_spikes: float) -> float:
        excess = score.heights / self._measured_height - score.spikes
        corrected = factor * (1 + excess / max(memory_spikes, score.spikes))
        return min(max(corrected, HEIGHT_LIMITS[0]), HEIGHT_LIMITS[1]) / factor
