"""Spikes from a source, by the two-component Gaussian mixture of the paper's equation 5."""

from dataclasses import dataclass

import torch
from torch import Tensor

from harmonica_calibrate.numerics.peaks import find_peaks

LEAST_DETECTED_SPIKES = 10
PEAK_SPACING_S = 0.025
FLOOR_SIGMAS = 3.0
EM_STEPS = 5
MEDIAN_DEVIATION = 0.6745  # of a standard Gaussian


@dataclass(frozen=True, eq=False)
class Detection:
    spikes: Tensor  # frames
    threshold: Tensor
    height: Tensor  # the mean of the spike component


def peak_frames(source: Tensor, rate_hz: float, spacing_s: float = PEAK_SPACING_S) -> Tensor:
    return find_peaks(source, round(spacing_s * rate_hz)).nonzero()[:, 0]


def detect(source: Tensor, rate_hz: float) -> Detection:
    """A spike is a peak that is nearer the upper component's mean, and 3 sigma above the background."""
    peaks = peak_frames(source, rate_hz)
    heights = source[peaks]
    sigma = source.abs().median() / MEDIAN_DEVIATION
    floor = FLOOR_SIGMAS * sigma
    null_mean, spike_mean = mixture_means(heights, heights > floor, least_variance=0.01 * sigma**2)
    threshold = torch.maximum((null_mean + spike_mean) / 2, floor)
    return Detection(peaks[heights > threshold], threshold, torch.maximum(spike_mean, floor))


def mixture_means(values: Tensor, upper: Tensor, least_variance: Tensor) -> Tensor:
    """The two means after a few steps of expectation maximisation, which start from the split `upper`."""
    shares = torch.stack([~upper, upper]).float()
    for _ in range(EM_STEPS):
        counts = shares.sum(1, keepdim=True) + 1e-6
        means = (shares * values).sum(1, keepdim=True) / counts
        squares = (values - means).square()
        variances = (shares * squares).sum(1, keepdim=True) / counts + least_variance
        shares = (counts.log() - (variances.log() + squares / variances) / 2).softmax(0)
    return means[:, 0]
