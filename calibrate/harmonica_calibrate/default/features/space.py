"""The whitened signal times the basis: the space in which a moving unit's filter is a fixed vector."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, one_hot

from harmonica_calibrate.default.features.folds import (
    FOLDS,
    by_fold,
    fold_of,
    in_time_order,
    leave_each_out,
    place_by_fold,
)
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.units.trains import Trains
from harmonica_calibrate.numerics.whitening import pca_whitener, project_extended

STEADY_FRAMES = 128  # the basis hardly changes over this many
BLOCKS_AT_ONCE = 8
MOVING_FEATURES = 1152  # shared by the terms after the constant: 10 s of spikes can fit no more
STIFFNESS = 0.6
LEAST_RIDGE = 0.01
EXTRAPOLATION_RIDGE = 10.0  # in spikes


class Space:
    """Features are `basis[t, b] * z[t, k]` for the first `sizes[b]` dimensions of the whitened signal z.

    With the features p(t), a unit's filter f solves (C + ridge) f = m, where C = mean of p p' over all frames
    and m = mean of p over its spikes. Its source is f'p(t).

    Filters and templates m are (folds, units, features). Each fold's are fitted without that fold.
    """

    def __init__(self, observed: Observations, signal: Tensor, lags: Sequence[int]) -> None:
        """`signal` is the observations' components, or what peel-off leaves of them."""
        usable, terms = observed.usable, len(observed.basis.degrees)
        self.lags, self.basis, self.length = lags, observed.basis, len(signal)
        self.whitener = pca_whitener(signal, usable, lags, observed.dimensions)
        size = self.whitener.shape[1]
        self.sizes = [size] + [min(size, MOVING_FEATURES // max(terms - 1, 3))] * (terms - 1)
        self._whitened = by_fold(project_extended(signal, lags, self.whitener).mul_(usable[:, None]))
        self._basis = by_fold(self.basis.frames)
        grams = torch.stack([self._gram(*each) for each in zip(self._whitened, self._basis, strict=True)])
        self.moments = self.basis.frames[usable].T @ self.basis.frames[usable] / usable.sum()
        self._grams = grams / usable.sum()

    def factor(self, stiffness: float = STIFFNESS, with_whole: bool = False) -> Tensor:
        """Cholesky factors of the features' covariance without each fold, and `with_whole` one of all folds.

        `stiffness` is a ridge that holds a filter still: it weighs on high degrees and weak dimensions most.
        """
        inverse_variances = self.whitener.square().sum(0)
        weakness = inverse_variances / inverse_variances[self.sizes[-1] - 1]
        terms = zip(self.basis.degrees, self.sizes, strict=True)
        ridge = torch.cat([stiffness * degree**2 * weakness[:size] for degree, size in terms])
        grams = leave_each_out(self._grams, with_whole)
        grams[FOLDS:] *= 1 - 1 / FOLDS  # so that all the filters have one scale
        grams.diagonal(dim1=1, dim2=2).add_(ridge + LEAST_RIDGE)
        factors: Tensor = torch.linalg.cholesky(grams)
        return factors

    def at(self, frames: Tensor) -> Tensor:
        """z at these frames."""
        return self._whitened.flatten(0, 1)[place_by_fold(frames, self.length)]

    def sums(self, trains: Trains, shift: int = 0) -> Tensor:
        """Each fold's own weighted sum of the features at the spikes."""
        units, slots = (trains.weights > 0).nonzero().T
        frames = (trains.frames[units, slots] + shift).clamp(0, self.length - 1)
        bags, order = (fold_of(frames) * len(trains) + units).sort(stable=True)
        starts = torch.searchsorted(bags, torch.arange(FOLDS * len(trains), device=bags.device))
        weights = (trains.weights[units, slots, None] * self.basis.frames[frames])[order].T.contiguous()
        rows, whitened = place_by_fold(frames[order], self.length), self._whitened.flatten(0, 1)
        sums = [
            embedding_bag(rows, whitened, starts, mode="sum", per_sample_weights=term)[:, :size]
            for term, size in zip(weights, self.sizes, strict=True)
        ]
        return torch.cat(sums, dim=1).view(FOLDS, len(trains), -1)

    def even_templates(self, trains: Trains, with_whole: bool = False) -> Tensor:
        """The mean features at the spikes outside each fold, had the units fired evenly in every condition.

        A plain mean would teach a filter to suppress its own unit wherever the train has not yet reached.
        So z is regressed on the basis b at the spikes, W = (sum b b' + ridge)^-1 sum b z', and m = E[b b'] W.
        """
        sums, terms = leave_each_out(self.sums(trains), with_whole), self.basis.frames[trains.frames]
        in_fold = one_hot(fold_of(trains.frames), FOLDS) * trains.weights[..., None]
        moments = leave_each_out(torch.einsum("usf,usa,usb->fuab", in_fold, terms, terms), with_whole)
        ridge = (0.01 + EXTRAPOLATION_RIDGE * sums.new_tensor(self.basis.degrees) ** 2).diag()
        parts, moving = sums.split(self.sizes, dim=2), self.sizes[-1]
        fitted = torch.linalg.solve(moments + ridge, torch.stack([part[..., :moving] for part in parts], 2))
        even, still = self.moments @ fitted, parts[0][..., moving:] / (moments[..., 0, :1] + ridge[0, 0])
        return torch.cat([even[:, :, 0], still, even[:, :, 1:].flatten(2)], dim=2)

    def sources(self, filters: Tensor) -> Tensor:
        """(units, frames): each fold through its own filters."""
        total = filters.new_zeros(FOLDS, filters.shape[1], self.length // FOLDS)
        for term, part in enumerate(filters.split(self.sizes, dim=2)):
            total.addcmul_(part @ self._whitened[:, :, : part.shape[2]].mT, self._basis[:, None, :, term])
        return in_time_order(total)

    def unwhiten(self, filters: Tensor) -> Tensor:
        """(..., features) as (..., terms, lags x components): filters on the extended signal itself."""
        parts = filters.split(self.sizes, dim=-1)
        return torch.stack([part @ self.whitener[:, : part.shape[-1]].T for part in parts], dim=-2)

    def whiten(self, templates: Tensor) -> Tensor:
        """(..., terms, lags x components) as (..., features)."""
        parts = [templates[..., term, :] @ self.whitener[:, :size] for term, size in enumerate(self.sizes)]
        return torch.cat(parts, dim=-1)

    def _gram(self, whitened: Tensor, basis: Tensor) -> Tensor:
        """G[a, b] = sum of basis[t, a] basis[t, b] z z'. One z z' per block serves every pair of terms."""
        terms, size = len(self.sizes), whitened.shape[1]
        if terms == 1:
            return whitened.T @ whitened
        moving = max(self.sizes[1:])
        pairs = [(a, b) for a in range(terms) for b in range(max(a, 1), terms)]
        products = torch.stack([basis[:, a] * basis[:, b] for a, b in pairs], dim=1)
        weights = products.unflatten(0, (-1, STEADY_FRAMES)).mean(1)
        sums = whitened.new_zeros(len(pairs), size * moving)
        blocks = whitened.unflatten(0, (-1, STEADY_FRAMES))
        for some, their in zip(blocks.split(BLOCKS_AT_ONCE), weights.split(BLOCKS_AT_ONCE), strict=True):
            sums.addmm_(their.T, (some.mT @ some[:, :, :moving]).flatten(1))
        parts = {(0, 0): whitened.T @ whitened}
        for (a, b), total in zip(pairs, sums, strict=True):
            parts[a, b] = total.view(size, moving)[: self.sizes[a], : self.sizes[b]]
            parts[b, a] = parts[a, b].T
        return torch.cat([torch.cat([parts[a, b] for b in range(terms)], 1) for a in range(terms)])


def solve(factors: Tensor, templates: Tensor) -> Tensor:
    """f = (L L')^-1 m, for the Cholesky factors L and the templates m."""
    half = torch.linalg.solve_triangular(factors.mT, templates, upper=True, left=False)
    filters: Tensor = torch.linalg.solve_triangular(factors, half, upper=False, left=False)
    return filters
