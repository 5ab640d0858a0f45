"""Smooth functions of the condition, fitted for many units at once."""

import torch
from torch import Tensor

from harmonica_calibrate.numerics.ridged import solve
from harmonica_calibrate.numerics.transfers import constant


def fit_curves(values: Tensor, weights: Tensor, basis: Tensor, ridge: float) -> Tensor:
    """Coefficients (units, terms) of a ridge fit to (units, n) values. `basis` is ([units,] n, terms)."""
    penalties = constant((1e-6, *[ridge] * (basis.shape[-1] - 1)), values.device)
    weighted = (basis * weights[..., None]).mT
    gram = weighted @ basis
    gram.diagonal(dim1=-2, dim2=-1).add_(penalties)
    return solve(gram, weighted @ values[..., None])[..., 0]


def positive_curves(coefficients: Tensor, basis: Tensor, least_share: float = 0.3) -> Tensor:
    """(units, rows of `basis`): a fit of something positive, kept from falling far below its mean."""
    return torch.maximum(coefficients @ basis.T, least_share * coefficients[:, :1].abs() + 1e-20)
