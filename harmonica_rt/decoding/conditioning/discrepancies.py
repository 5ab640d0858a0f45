"""A frame's spatial components, and what each channel holds that the others cannot explain."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.kernels.compiled import add_product, compiled_step, compiled_sum
from harmonica_rt.model import Grid

RIDGE = 1e-4  # of the mean variance; bridged electrodes or an average reference make the covariance singular


class Projection(NamedTuple):
    """A frame x has the components z = x @ spatial, and the discrepancies own * x + z @ back."""

    spatial: Floats
    back: Floats
    own: Floats
    usual_power: float  # the mean of |z|^2 in calibration
    usual_noise: float  # and of a squared discrepancy: 1, less the ridge's share


def steadied_covariance(grid: Grid) -> Doubles:
    covariance = grid.covariance.astype(np.float64)
    return np.asarray(covariance + RIDGE * covariance.diagonal().mean() * np.eye(len(covariance)))


def make_projection(grid: Grid) -> Projection:
    """Each discrepancy is the best linear detector of a fault on its channel, given that channel and z.

    That takes one more thin product per frame, where predicting from all channels would take a square one.
    The discrepancies have unit variance under the steadied covariance.
    """
    covariance, spatial = steadied_covariance(grid), grid.top.spatial.astype(np.float64)
    of_components = spatial.T @ covariance @ spatial
    whitener = np.linalg.pinv(of_components, hermitian=True)
    regression = covariance @ spatial @ whitener
    unexplained = covariance.diagonal() - (regression * (covariance @ spatial)).sum(axis=1)
    own = (1 - (regression * spatial).sum(axis=1)) / np.maximum(unexplained, RIDGE * covariance.diagonal())
    back = whitener @ spatial.T - regression.T * own
    detectors = np.diag(own) + spatial @ back
    deviation = np.sqrt((detectors * (covariance @ detectors)).sum(axis=0))
    without_ridge = (detectors * (grid.covariance @ detectors)).sum(axis=0) / deviation**2
    return Projection(
        spatial=np.ascontiguousarray(spatial, np.float32),
        back=np.ascontiguousarray(back / deviation, np.float32),
        own=(own / deviation).astype(np.float32),
        usual_power=float(np.trace(of_components)),
        usual_noise=max(float(without_ridge.mean()), 1e-3),
    )


@compiled_step
def project(projection: Projection, frames: Floats, components: Floats, discrepancies: Floats) -> None:
    """Fill in a row of `components` and of `discrepancies` for each frame."""
    for t in range(len(frames)):
        for j in range(components.shape[1]):
            components[t, j] = 0.0
        for c in range(frames.shape[1]):
            discrepancies[t, c] = projection.own[c] * frames[t, c]
    add_product(components, frames, projection.spatial)
    add_product(discrepancies, components, projection.back)


@compiled_sum
def relative_power(projection: Projection, components: Floats) -> float:
    """One frame's, as a multiple of the calibration's mean."""
    power = 0.0
    for j in range(len(components)):
        power += np.float64(components[j]) * components[j]
    return power / projection.usual_power
