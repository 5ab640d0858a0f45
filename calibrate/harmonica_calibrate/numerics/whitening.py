"""Whitening, which with extension turns a convolutive mixture into an instantaneous one."""

import torch
from torch import Tensor

from harmonica_calibrate.numerics.extension import lagged_products

SMALLEST_EIGENVALUE = 1e-7  # as a share of the largest: below this, float32 holds only rounding


def block_toeplitz(lagged: Tensor) -> Tensor:
    """The extended signal's x x', from its lagged products at evenly spaced lags."""
    taps = lagged.shape[-3]
    band = torch.cat([lagged[..., 1:, :, :].flip(-3).mT, lagged], dim=-3).transpose(-3, -2).contiguous()
    return torch.cat(
        [band[..., taps - 1 - tap : 2 * taps - 1 - tap, :].flatten(-2) for tap in range(taps)], -2
    )


def extended_covariance(signal: Tensor, lags: range) -> Tensor:
    """The sum over frames of x x', for the extended x."""
    return block_toeplitz(lagged_products(signal, lags))


def principal_axes(covariance: Tensor, most: int) -> tuple[Tensor, Tensor]:
    """The largest variances, falling, and their directions as columns. Empty directions are left out."""
    variances, directions = torch.linalg.eigh(covariance)
    count = min(most, int((variances > SMALLEST_EIGENVALUE * variances[-1]).sum()))
    return variances.flip(0)[:count], directions.flip(1)[:, :count]


def pca_whitener(signal: Tensor, usable: Tensor, lags: range, dimensions: int) -> Tensor:
    """(lags x channels, K): takes the extended signal to its top K principal components, of unit variance."""
    variances, directions = principal_axes(extended_covariance(signal, lags) / usable.sum(), dimensions)
    return directions * variances.rsqrt()
