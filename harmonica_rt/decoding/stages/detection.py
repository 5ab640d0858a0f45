"""Turns sources into spikes, causally."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.decoding.stages.rhythm import GUESSES, forget, weigh_peak
from harmonica_rt.kernels.compiled import compiled, compiled_step
from harmonica_rt.model import Detector

LEAST_LOG_ODDS = -6.0  # no timing makes such a peak a spike
LOWEST_PEAK = 0.25
LEAST_PROBABILITY = 0.08  # worth peeling off
REFRACTORY, CONFIRM, ENERGY_FLOOR, INTERVAL, SPREAD = range(5)
PREVIOUS, BEFORE, PEAK, AFTER, THRESHOLD, SHARPNESS, PEAK_FRAME, SPIKE_FRAME = range(8)


class Detection(NamedTuple):
    settings: Doubles  # (detectors, REFRACTORY...SPREAD)
    state: Doubles  # (detectors, PREVIOUS...SPIKE_FRAME); PEAK is 0 while no peak awaits confirmation
    guesses: Doubles  # (detectors, 3, GUESSES)


def make_detection(detectors: Sequence[Detector], energy_floors: Sequence[float] | float = 0.0) -> Detection:
    """Detectors that are ready for frame 0."""
    settings = np.zeros((len(detectors), 5))
    for row, each in zip(settings, detectors, strict=True):
        rhythm = (each.rhythm.interval_frames, each.rhythm.spread) if each.rhythm else (0, 0)
        row[:] = each.refractory_frames, each.confirm_frames, 0.0, *rhythm
    settings[:, ENERGY_FLOOR] = energy_floors
    detection = Detection(settings, np.zeros((len(settings), 8)), np.zeros((len(settings), 3, GUESSES)))
    restart_detection(detection)
    return detection


@compiled
def restart_detection(detection: Detection) -> None:
    settings, state, guesses = detection
    for d in range(len(settings)):
        state[d] = 0.0
        state[d, SPIKE_FRAME] = -settings[d, REFRACTORY]
        forget(guesses[d], 0.0, settings[d, INTERVAL])


@compiled
def detect(detection: Detection, readings: Floats, energy: Floats, first_frame: int) -> tuple[Floats, Floats]:
    """Scores (frames, detectors) and shares (frames, detectors, 3), both 0 but where a peak is confirmed.

    `readings` are those of `read_bank`. A score is a spike's height. Shares split the probability of a spike
    between the frame before the peak, the peak and the frame after.
    """
    settings, state, guesses = detection
    _, frames, count = readings.shape
    scores, shares = np.zeros((frames, count), np.float32), np.zeros((frames, count, 3), np.float32)
    for t in range(frames):
        now = first_frame + t
        for d in range(count):
            value, previous = readings[0, t, d], state[d, PREVIOUS]
            threshold, sharpness = readings[1, t, d], readings[2, t, d]
            state[d, PREVIOUS] = value
            if _may_be_spike(value, threshold, sharpness) and value > previous and value > state[d, PEAK]:
                state[d, BEFORE], state[d, PEAK], state[d, PEAK_FRAME] = previous, value, now
                state[d, THRESHOLD], state[d, SHARPNESS] = threshold, sharpness
            elif state[d, PEAK] > 0:
                if now == state[d, PEAK_FRAME] + 1:
                    state[d, AFTER] = value if value <= state[d, PEAK] else 0.0
                if now >= state[d, PEAK_FRAME] + settings[d, CONFIRM]:
                    if energy[t] >= settings[d, ENERGY_FLOOR]:
                        scores[t, d] = _judge_peak(settings[d], state[d], guesses[d], shares[t, d])
                    state[d, PEAK] = 0.0
    return scores, shares


@compiled_step
def _may_be_spike(value: float, threshold: float, sharpness: float) -> bool:
    if sharpness > 0:
        return (value > LOWEST_PEAK) & (sharpness * (value - threshold) > LEAST_LOG_ODDS)
    return value > threshold


@compiled_step
def _judge_peak(settings: Doubles, state: Doubles, guesses: Doubles, shares: Floats) -> float:
    peak, frame, sharpness = state[PEAK], state[PEAK_FRAME], state[SHARPNESS]
    probability = 1.0
    if sharpness > 0:
        log_odds = sharpness * (peak - state[THRESHOLD])
        probability = weigh_peak(
            guesses, frame, log_odds, settings[INTERVAL], settings[SPREAD], settings[REFRACTORY]
        )
    if probability > LEAST_PROBABILITY:
        before = math.exp(sharpness * (state[BEFORE] - peak))
        after = math.exp(sharpness * (state[AFTER] - peak))
        share = probability / (before + 1 + after)
        shares[0], shares[1], shares[2] = share * before, share, share * after
    if probability > 0.5 and frame - state[SPIKE_FRAME] >= settings[REFRACTORY]:
        state[SPIKE_FRAME] = frame
        return float(peak)
    return 0.0
