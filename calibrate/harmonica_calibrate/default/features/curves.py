"""Smooth functions of the condition, fitted for many units at once."""

import torch
from torch import Tensor


def fit_curves(values: Tensor, weights: Tensor, basis: Tensor, ridge: float) -> Tensor:
    """Coefficients (units, terms) of a ridge fit to (units, n) values. `basis` is ([units,] n, terms)."""
    penalties = values.new_full(basis.shape[-1:], ridge)
    penalties[0] = 1e-6
    weighted = (basis * weights[..., None]).mT
    coefficients: Tensor = torch.linalg.solve(
        weighted @ basis + penalties.diag(), weighted @ values[..., None]
    )
    return coefficients[..., 0]


def positive_curves(coefficients: Tensor, basis: Tensor, least_share: float = 0.3) -> Tensor:
    """(units, rows of `basis`): a fit of something positive, kept from falling far below its mean."""
    return torch.maximum(coefficients @ basis.T, least_share * coefficients[:, :1].abs() + 1e-20)
