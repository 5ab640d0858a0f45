"""Frames: the EMG resampled to about 2048 Hz, the rate that every lag, wait and window is counted at.

`decimation` is the number of samples per frame. Frame f lies at sample f x decimation, rounded down.
"""

import numpy as np

from harmonica_rt.arrays import Ints

FRAME_RATE_HZ = 2048.0
FRAME_RATE_TOLERANCE = 0.125  # of FRAME_RATE_HZ
# Powers of two, so that a decimation is exact as a float and every eighth frame falls on a sample.
UPSAMPLINGS = (1, 2, 4, 8)


def is_same_rate(rate_hz: float, model_rate_hz: float) -> bool:
    """Whether a model's filters suit a signal of this rate."""
    return abs(rate_hz / model_rate_hz - 1) <= 0.002


def choose_decimation(rate_hz: float) -> float:
    """The simplest ratio that comes near the frame rate."""
    ratios = [max(round(up * rate_hz / FRAME_RATE_HZ), 1) / up for up in UPSAMPLINGS]
    near = (each for each in ratios if abs(rate_hz / each / FRAME_RATE_HZ - 1) <= FRAME_RATE_TOLERANCE)
    return next(near, ratios[-1])


def upsampling_of(decimation: float) -> int:
    """The band-pass runs at this many times the input's rate."""
    return float(decimation).as_integer_ratio()[1]


def frame_samples(samples: int, decimation: float) -> Ints:
    """The sample of each frame, in a signal of this length."""
    return to_samples(np.arange(np.ceil(samples / decimation), dtype=np.int64), decimation)


def to_samples(frames: Ints, decimation: float) -> Ints:
    return np.asarray(np.floor(frames * decimation), np.int64)


def to_frames(samples: Ints, decimation: float) -> Ints:
    return np.asarray(np.floor(samples / decimation), np.int64)
