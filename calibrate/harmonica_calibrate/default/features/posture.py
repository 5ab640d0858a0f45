"""Stands in for an angle that was not measured: the slow change in the signal's own covariance."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d, interpolate, normalize, pad

from harmonica_calibrate.numerics.whitening import pca_whitener, project_extended

POSTURE_LAGS = range(0, 8, 2)
POSTURE_DIMENSIONS = 128
STEP_FRAMES = 64
NEIGHBOURS = 3  # steps on either side
POWER_ITERATIONS = 20


def infer_posture(components: Tensor, usable: Tensor) -> Tensor:
    """(frames, 1), from 0 to 1 and smooth in time. It rises or falls with whatever moves the muscle most."""
    whitener = pca_whitener(components, usable, POSTURE_LAGS, POSTURE_DIMENSIONS)
    # Frames of one length leave effort out, and keep only the waveforms' directions.
    frames = normalize(project_extended(components, POSTURE_LAGS, whitener) * usable[:, None])
    steps, weights = frames.unflatten(0, (-1, STEP_FRAMES)), usable.view(-1, STEP_FRAMES).float().mean(1)
    covariances = (steps.mT @ steps).flatten(1)
    covariances.addr_(weights, covariances.sum(0) / weights.sum(), alpha=-1)

    # The direction along which a step is most like its neighbours: noise is like nothing but itself.
    posture = torch.zeros_like(weights)
    posture[_smooth(covariances.T).square().sum(0).argmax()] = 1
    posture = _smooth(posture)
    for _ in range(POWER_ITERATIONS):
        posture = covariances @ (posture @ covariances)
        posture = normalize(_smooth(posture) - posture / (2 * NEIGHBOURS + 1), dim=0)
    posture = _smooth(posture) / _smooth(_smooth(weights)).clamp(min=0.1)
    low, high = posture[weights > 0.5].aminmax()
    posture = ((posture - low) / (high - low + 1e-12)).clamp(0, 1)
    return interpolate(posture[None, None], scale_factor=STEP_FRAMES, mode="linear")[0].T


def _smooth(series: Tensor) -> Tensor:
    padded = pad(series.reshape(-1, 1, series.shape[-1]), (NEIGHBOURS, NEIGHBOURS), mode="replicate")
    return avg_pool1d(padded, 2 * NEIGHBOURS + 1, stride=1).reshape(series.shape)
