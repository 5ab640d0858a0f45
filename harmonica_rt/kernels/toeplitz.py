"""The extended signal's covariance, from the lagged products R[k] = mean of x(t) x(t - lags[k])'."""

import numpy as np

from harmonica_rt.arrays import Floats


def extended(products: Floats, ridge: float = 0.0) -> Floats:
    """`products` are (lags, components, components), at evenly spaced lags."""
    taps, width, _ = products.shape
    both_ways = np.concatenate([products[:0:-1].transpose(0, 2, 1), products])
    band = both_ways.transpose(1, 0, 2).reshape(width, -1)
    matrix = np.concatenate([band[:, (taps - 1 - tap) * width :][:, : taps * width] for tap in range(taps)])
    matrix[np.diag_indices_from(matrix)] += np.float32(ridge)
    return matrix
