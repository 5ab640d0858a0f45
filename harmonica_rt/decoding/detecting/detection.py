"""Turns sources into spikes, causally."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Floats
from harmonica_rt.decoding.detecting.rhythm import GUESS, GUESSES, forget, weigh_peak
from harmonica_rt.kernels.compiled import compiled, compiled_step
from harmonica_rt.model import Detector
from harmonica_rt.templates.thresholds import LEAST_PROBABILITY

LOWEST_PEAK = 0.25
_SETTING = np.dtype(
    [(name, np.float64) for name in ("refractory", "confirm", "floor", "interval", "spread", "least")]
)
# The height is 0 while no peak awaits confirmation. The values before and after it time the spike.
_PEAK = np.dtype(
    [(name, np.float64) for name in ("height", "before", "after", "threshold", "sharpness", "frame")]
    + [(name, np.float64) for name in ("previous", "spike_frame")]  # the last value, and the last spike
)


class Detection(NamedTuple):
    settings: NDArray[np.void]  # by detector, of _SETTING
    peaks: NDArray[np.void]  # of _PEAK
    guesses: NDArray[np.void]  # (detectors, GUESSES) of GUESS


def make_detection(detectors: Sequence[Detector], energy_floors: Sequence[float] | float = 0.0) -> Detection:
    """Detectors that are ready for frame 0."""
    count, settings = len(detectors), np.zeros(len(detectors), _SETTING)
    for at, each in enumerate(detectors):
        rhythm = each.rhythm
        timing = (rhythm.interval_frames, rhythm.spread, rhythm.least_log_odds) if rhythm else (0, 0, 0)
        settings[at] = each.refractory_frames, each.confirm_frames, 0.0, *timing
    settings["floor"] = energy_floors
    detection = Detection(settings, np.zeros(count, _PEAK), np.zeros((count, GUESSES), GUESS))
    restart_detection(detection)
    return detection


@compiled
def restart_detection(detection: Detection) -> None:
    for d, peak in enumerate(detection.peaks):
        peak["height"] = peak["previous"] = peak["after"] = 0.0
        peak["spike_frame"] = -detection.settings[d]["refractory"]
        forget(detection.guesses[d], 0.0, detection.settings[d]["interval"])


@compiled
def detect(detection: Detection, readings: Floats, energy: Floats, first_frame: int) -> tuple[Floats, Floats]:
    """Scores (frames, detectors) and shares (frames, detectors, 3), both 0 but where a peak is confirmed.

    `readings` are those of `read_bank`. A score is a spike's height. Shares split the probability of a spike
    between the frame before the peak, the peak and the frame after.
    """
    settings, peaks, guesses = detection
    _, frames, count = readings.shape
    scores, shares = np.zeros((frames, count), np.float32), np.zeros((frames, count, 3), np.float32)
    sources, thresholds, sharpnesses = readings[0], readings[1], readings[2]
    least, previous = np.empty(count), np.empty(count, np.float32)
    is_pending, is_rising = np.empty(count, np.bool_), np.empty(count, np.bool_)
    for d, peak in enumerate(peaks):
        least[d], previous[d], is_pending[d] = settings[d]["least"], peak["previous"], peak["height"] > 0
    for t in range(frames):
        # Most values are noise, which this loop sorts out as vectors.
        values, limits, slopes, now = sources[t], thresholds[t], sharpnesses[t], first_frame + t
        for d in range(count):
            is_rising[d] = (values[d] > previous[d]) & _may_be_spike(
                values[d], limits[d], slopes[d], least[d]
            )
        for d in range(count):
            if not is_rising[d] | is_pending[d]:
                continue
            peak, value = peaks[d], values[d]
            if is_rising[d] and value > peak["height"]:
                peak["before"], peak["height"], peak["frame"] = previous[d], value, now
                peak["threshold"], peak["sharpness"] = limits[d], slopes[d]
            elif is_pending[d]:
                if now == peak["frame"] + 1:
                    peak["after"] = value if value <= peak["height"] else 0.0
                if now >= peak["frame"] + settings[d]["confirm"]:
                    if energy[t] >= settings[d]["floor"]:
                        scores[t, d] = _judge_peak(settings[d], peak, guesses[d], shares[t, d])
                    peak["height"] = 0.0
            is_pending[d] = peak["height"] > 0
        for d in range(count):
            previous[d] = values[d]
    for d, peak in enumerate(peaks):
        peak["previous"] = previous[d]
    return scores, shares


@compiled_step
def _may_be_spike(value: float, threshold: float, sharpness: float, least_log_odds: float) -> bool:
    is_likely = (value > LOWEST_PEAK) & (sharpness * (value - threshold) > least_log_odds)
    return is_likely if sharpness > 0 else value > threshold


@compiled_step
def _judge_peak(setting: Any, peak: Any, guesses: NDArray[np.void], shares: Floats) -> float:
    height, frame, sharpness = peak["height"], peak["frame"], peak["sharpness"]
    probability = 1.0
    if sharpness > 0:
        log_odds = sharpness * (height - peak["threshold"])
        probability = weigh_peak(
            guesses, frame, log_odds, setting["interval"], setting["spread"], setting["refractory"]
        )
    if probability > LEAST_PROBABILITY:
        before = math.exp(sharpness * (peak["before"] - height))
        after = math.exp(sharpness * (peak["after"] - height))
        share = probability / (before + 1 + after)
        shares[0], shares[1], shares[2] = share * before, share, share * after
    if probability > 0.5 and frame - peak["spike_frame"] >= setting["refractory"]:
        peak["spike_frame"] = frame
        return float(height)
    return 0.0
