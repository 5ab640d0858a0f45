"""Undoes the part of a movement that all units share, so that each unit has less of it to learn.

Real units differ in faint dimensions, into which movement leaks the strong ones. One unit's few spikes cannot
follow that, but the signal's own spectra show it. With the basis b(t), the steadied signal is

    y(t) = B(t) x(t),   B(t) = I + sum over the terms k > 0 of b_k(t) U_k

U makes y as nearly stationary as it can be. With S_f for the cross-spectrum of y at the frequency f, it
minimises Whittle's negative log likelihood:

    mean over f of log det S_f - 2 mean over t of log |det B(t)| + ridge |U|^2

One covariance would leave a rotation of the faint dimensions open. Several frequencies together settle it.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from harmonica_calibrate.numerics.transfers import all_to_host
from harmonica_rt.arrays import Doubles

SPECTRUM_FRAMES, FREQUENCIES = 32, 8  # which reach to the top of the band
WINDOWS_AT_ONCE = 1024
NOISE_FLOOR = 1e-3  # of a frequency's mean power, which keeps its cross-spectrum invertible
CONDITIONS_PER_TERM = 6  # that stand for all in the mean of log det B
UNMIXING_RIDGE = 0.003
THINNING = 10.0  # times that for each further degree of freedom, whose poses a calibration visits far less
DESCENT_STEPS = 20
DESCENTS = 3  # the curvature changes as the faint dimensions are cleared, so it is taken anew


def fit_unmixing(
    signal: Tensor, usable: Tensor, basis: Tensor, dofs: int = 1, descents: int = DESCENTS
) -> Tensor:
    """(terms, components, components): B - I as terms of the basis, for `steadied`."""
    scales = signal.square().mean(0).sqrt()  # the components are uncorrelated, so this whitens them
    pieces = (signal / scales).unfold(0, SPECTRUM_FRAMES, SPECTRUM_FRAMES // 2)
    windows = usable.unfold(0, SPECTRUM_FRAMES, SPECTRUM_FRAMES // 2).all(1).nonzero()[:, 0]
    terms = basis[SPECTRUM_FRAMES // 2 * (windows + 1)]
    means = terms[:, 1:].mean(0)
    terms[:, 1:] -= means  # so that B is I on average, and cannot merely rescale the signal
    ridge = UNMIXING_RIDGE * THINNING ** (dofs - 1)
    likelihood = _Likelihood(_moments(pieces, windows, terms), terms[:, 1:], ridge)
    unmixing = signal.new_zeros(len(scales), len(means) * len(scales))
    for _ in range(descents):
        unmixing = _descend(likelihood, unmixing)
    moving = unmixing.unflatten(1, (len(means), -1)).permute(1, 2, 0) * scales / scales[:, None]
    return torch.cat([-torch.tensordot(means, moving, 1)[None], moving])


def steadied(signal: Tensor, basis: Tensor, unmixing: Tensor) -> Tensor:
    total = signal.clone()
    for term, matrix in zip(basis.T, unmixing, strict=True):
        total.addcmul_(signal @ matrix, term[:, None])
    return total


class _Spectra(NamedTuple):
    """Of the steadied signal's covariance S, by frequency."""

    log_determinants: Tensor
    precisions: Tensor  # the inverse of S
    slopes: Tensor  # half the gradient of log det S


class _Likelihood:
    """Of an unmixing [U_1 U_2 ...], which is (components, moving terms x components)."""

    def __init__(self, moments: Tensor, terms: Tensor, ridge: float) -> None:
        self._ridge = ridge
        self._moments = torch.stack([moments.real, moments.imag])
        self._conditions = _typical(terms)
        self._identity = terms.new_ones(moments.shape[1] // (1 + terms.shape[1])).diag()

    def loss_and_gradient(self, unmixing: Tensor) -> tuple[Tensor, Tensor]:
        spectra = self._spectra(unmixing)
        matrices = unmixing.unflatten(1, (-1, len(unmixing)))
        at_conditions = self._identity + torch.einsum("ck,ikj->cij", self._conditions, matrices)
        factors, pivots, _ = torch.linalg.lu_factor_ex(at_conditions)
        volume = factors.diagonal(dim1=1, dim2=2).abs().log().sum(1).mean()
        inverses = torch.linalg.lu_solve(factors, pivots, self._identity.expand_as(factors))
        growth = torch.einsum("ck,cji->ikj", self._conditions, inverses) / len(at_conditions)
        loss = spectra.log_determinants.mean() - 2 * volume + self._ridge * unmixing.square().sum()
        return loss, 2 * (spectra.slopes.mean(0) - growth.flatten(1) + self._ridge * unmixing)

    def scalings(self, unmixing: Tensor) -> tuple[Tensor, Tensor]:
        """L and R, such that the loss has about one curvature in all of V, for a change L V R'."""
        width, precisions = len(unmixing), self._spectra(unmixing).precisions.real
        return _inverse_root(precisions.mean(0)), _inverse_root(self._moments[0, :, width:, width:].mean(0))

    def _spectra(self, unmixing: Tensor) -> _Spectra:
        rows = torch.cat([self._identity, unmixing], dim=1)
        crossed = rows @ self._moments
        factors = torch.linalg.cholesky(torch.complex(*(crossed @ rows.T)))
        precisions, moving = torch.cholesky_inverse(factors), crossed[..., len(rows) :]
        log_determinants = 2 * factors.diagonal(dim1=1, dim2=2).real.log().sum(1)
        slopes = precisions.real @ moving[0] - precisions.imag @ moving[1]
        return _Spectra(log_determinants, precisions, slopes)


def _descend(likelihood: _Likelihood, start: Tensor) -> Tensor:
    """By scipy's L-BFGS, since importing torch's optimisers takes as long as all of this."""
    left, right = likelihood.scalings(start)

    def moved(flat: Doubles) -> Tensor:
        return start + left @ start.new_tensor(flat).view_as(start) @ right.T

    def objective(flat: Doubles) -> tuple[float, Doubles]:
        loss, gradient = likelihood.loss_and_gradient(moved(flat))
        loss_there, slopes = all_to_host(loss, (left.T @ gradient @ right).double())
        return float(loss_there), slopes.ravel()

    found = minimize(
        objective, np.zeros(start.numel()), jac=True, method="L-BFGS-B", options={"maxiter": DESCENT_STEPS}
    )
    return moved(found.x)


def _moments(pieces: Tensor, windows: Tensor, terms: Tensor) -> Tensor:
    """By frequency, the mean of p p*, where p holds a window's spectrum times each term."""
    taper, size = torch.hann_window(SPECTRUM_FRAMES, device=terms.device), terms.shape[1] * pieces.shape[1]
    sums = terms.new_zeros(FREQUENCIES, size, size, dtype=torch.complex64)
    for some, their in zip(windows.split(WINDOWS_AT_ONCE), terms.split(WINDOWS_AT_ONCE), strict=True):
        spectra = torch.fft.rfft(pieces[some] * taper)[:, :, 1 : FREQUENCIES + 1].permute(2, 0, 1)
        spectra = spectra / spectra.abs().square().mean((0, 2), keepdim=True).sqrt()  # takes out the effort
        products = (their[:, :, None] * spectra[:, :, None]).flatten(2)
        sums.baddbmm_(products.mT, products.conj())
    powers = sums.diagonal(dim1=1, dim2=2).real.mean(1)
    return sums / powers[:, None, None] + NOISE_FLOOR * terms.new_ones(size).diag()


def _typical(terms: Tensor) -> Tensor:
    """A few rows with the mean and the covariance of all."""
    count = CONDITIONS_PER_TERM * terms.shape[1]
    some = terms[terms[:, 0].argsort(stable=True)][len(terms) // (2 * count) :: len(terms) // count + 1]
    some = some - some.mean(0)
    floor = NOISE_FLOOR * terms.new_ones(terms.shape[1]).diag()
    have, want = (torch.linalg.cholesky(each.T @ each / len(each) + floor) for each in (some, terms))
    return torch.matmul(some, torch.linalg.solve(have.T, want.T))


def _inverse_root(matrix: Tensor) -> Tensor:
    values, directions = torch.linalg.eigh(matrix)
    return torch.mul(directions, values.rsqrt())
