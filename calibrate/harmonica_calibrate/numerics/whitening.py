"""Extension and whitening: the linear steps that turn a convolutive mixture into an instantaneous one.

The extended signal is (frames, lags x channels): the delayed copies side by side, lag by lag.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

SMALLEST_EIGENVALUE = 1e-7  # as a share of the largest: below this, float32 holds only rounding


def extended_covariance(signal: Tensor, lags: Sequence[int]) -> Tensor:
    """The sum over frames of x x', for the extended x. It is block Toeplitz, so each lag is computed once."""
    gaps = {abs(a - b) for a in lags for b in lags}
    products = {gap: signal[gap:].T @ signal[: len(signal) - gap] for gap in gaps}
    rows = [torch.cat([products[b - a] if b >= a else products[a - b].T for b in lags], dim=1) for a in lags]
    return torch.cat(rows)


def principal_axes(covariance: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """The largest variances, falling, and their directions as columns. Empty directions are left out."""
    variances, directions = torch.linalg.eigh(covariance)
    count = min(most, int((variances > SMALLEST_EIGENVALUE * variances[-1]).sum()))
    return variances.flip(0)[:count], directions.flip(1)[:, :count]


def pca_whitener(signal: Tensor, usable: Tensor, lags: Sequence[int], dimensions: int) -> Tensor:
    """(lags x channels, K): takes the extended signal to its top K principal components, of unit variance."""
    variances, directions = principal_axes(extended_covariance(signal, lags) / usable.sum(), dimensions)
    return directions * variances.rsqrt()


def project_extended(signal: Tensor, lags: Sequence[int], matrix: Tensor) -> Tensor:
    """The extended signal times `matrix`, as a convolution, so it is never held. Lags are evenly spaced."""
    kernel = matrix.T.unflatten(1, (len(lags), -1)).flip(1).mT[:, :, None]
    image = torch.nn.functional.pad(signal, (0, 0, lags[-1], 0))[None, None].permute(0, 3, 1, 2)
    spacing = lags[1] if len(lags) > 1 else 1
    return torch.nn.functional.conv2d(image, kernel, dilation=(1, spacing))[0, :, 0].T
