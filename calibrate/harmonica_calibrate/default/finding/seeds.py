"""First guesses at units: the highest peaks of static FastICA sources."""

from typing import NamedTuple

import torch
from torch import Tensor

from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.trains import Trains, given_trains, slot_peaks
from harmonica_calibrate.numerics.extension import project_extended
from harmonica_calibrate.numerics.whitening import pca_whitener

SEEDS = 96
ORTHONORMAL_STEPS = 14  # enough for singular values that differ a hundredfold


class _Seeding(NamedTuple):
    lags: range
    dimensions: int
    iterations: int
    frames_per_peak: int  # enough that a seed's peaks are all of one unit


# A short window holds few delayed copies of a strong unit to waste seeds on.
STILL = _Seeding(range(0, 8, 2), 256, 10, 512)
# Movement blurs the faint dimensions. FastICA then does better with more of a MUAP, in the strong ones.
MOVING = _Seeding(range(0, 16, 4), 128, 15, 384)


def seed_trains(observed: Observations, signal: Tensor, generator: torch.Generator) -> Trains:
    """Those with the highest peaks come first."""
    lags, dimensions, iterations, frames_per_peak = MOVING if observed.moves else STILL
    whitener = pca_whitener(signal, observed.usable, lags, min(observed.dimensions // 2, dimensions))
    whitened = project_extended(signal, lags, whitener).mul_(observed.usable[:, None])
    peaks, frames = slot_peaks(
        _skewed_directions(whitened[::2].contiguous(), iterations, generator) @ whitened.T
    )
    highest = peaks.topk(int(observed.usable.sum()) // frames_per_peak)
    seeds = given_trains(frames, torch.zeros_like(peaks).scatter_(1, highest.indices, 1.0))
    return seeds[highest.values.sum(1).argsort(descending=True, stable=True)]


def _skewed_directions(whitened: Tensor, iterations: int, generator: torch.Generator) -> Tensor:
    """Symmetric FastICA with g(u) = u^2."""
    size = whitened.shape[1]
    separators = torch.randn(min(SEEDS, size), size, generator=generator, device=whitened.device)
    for _ in range(iterations):
        orthonormal = _orthonormal(separators)
        separators = (orthonormal @ whitened.T).square_() @ whitened
    return orthonormal


def _orthonormal(rows: Tensor) -> Tensor:
    """The nearest such rows, by Newton and Schulz's iteration. An eigensolver would wait for the device."""
    rows = rows / torch.linalg.matrix_norm(rows @ rows.T).sqrt()
    for _ in range(ORTHONORMAL_STEPS):
        rows = torch.addmm(rows, rows @ rows.T, rows, beta=1.5, alpha=-0.5)
    return rows
