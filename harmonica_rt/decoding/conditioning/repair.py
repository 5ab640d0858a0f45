"""Rebuilds failed channels from the others, by least squares with the calibration's covariance."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.kernels.compiled import compiled_step


class Repair(NamedTuple):
    """The first `size[0]` rows of `channels`, `weights` and `variances` are in use."""

    precision: Doubles  # the inverse of the covariance
    size: Ints
    channels: Ints  # those that are taken out
    weights: Doubles  # (rows, all channels): the prediction of each from those that are still in
    variances: Doubles  # of those predictions' errors


def no_repair(covariance: Doubles, capacity: int) -> Repair:
    """With room to take `capacity` channels out."""
    return Repair(
        precision=np.linalg.inv(covariance).astype(np.float64),
        size=np.zeros(1, np.int64),
        channels=np.zeros(capacity, np.int64),
        weights=np.zeros((capacity, len(covariance))),
        variances=np.zeros(capacity),
    )


@compiled_step
def take_out(repair: Repair, channel: int) -> float:
    """One step of Gauss-Jordan elimination, so no inverse is needed live. Returns the error's variance."""
    row = repair.size[0]
    weights, new = repair.weights, repair.weights[row]
    for c in range(len(new)):
        new[c] = repair.precision[channel, c]
    for old in range(row):
        factor = repair.precision[channel, repair.channels[old]]
        for c in range(len(new)):
            new[c] += factor * weights[old, c]
    variance = 1 / new[channel]
    for c in range(len(new)):
        new[c] *= -variance
    for old in range(row):
        new[repair.channels[old]] = 0.0
    for old in range(row):
        factor = weights[old, channel]
        repair.variances[old] += factor * factor * variance
        for c in range(len(new)):
            weights[old, c] += factor * new[c]
        weights[old, channel] = 0.0
    new[channel] = 0.0
    repair.channels[row], repair.variances[row], repair.size[0] = channel, variance, row + 1
    return float(variance)


@compiled_step
def rebuild(repair: Repair, frame: Floats) -> None:
    """Replace the channels that are taken out."""
    for row in range(repair.size[0]):
        prediction = 0.0
        for c in range(len(frame)):
            prediction += repair.weights[row, c] * frame[c]
        frame[repair.channels[row]] = prediction
