"""The whitened signal times the basis: the space in which a moving unit's filter is a fixed vector."""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from itertools import accumulate

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, one_hot

from harmonica_calibrate.default.features.folds import (
    FOLDS,
    by_fold,
    fold_of,
    leave_each_out,
    place_by_fold,
)
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.numerics.sharing import shared_map
from harmonica_calibrate.numerics.whitening import SEGMENT_FRAMES, pca_whitener, project_segments
from harmonica_rt.decoding.whole_arrays import HELD_FRAMES

SEGMENTS_PER_SUM, RUNS_AT_ONCE = 8, 128
MOVING_FEATURES = 1152  # shared by the terms after the constant: 10 s of spikes can fit no more
MOVING_RIDGE = 0.6
BASE_RIDGE = 0.01
EXTRAPOLATION_RIDGE = 10.0  # in spikes


class Space:
    """Features are `basis[t, b] * z[t, k]` for the first `sizes[b]` dimensions of the whitened signal z.

    With the features p(t), a unit's filter f solves (C + ridge) f = m, where C = mean of p p' over all frames
    and m = mean of p over its spikes. Its source is f'p(t).

    Filters and templates m are (folds, units, features). Each fold's templates leave that fold out.
    """

    def __init__(self, observed: Observations, signal: Tensor, lags: Sequence[int]) -> None:
        """`signal` is the observations' components, or what peel-off leaves of them."""
        usable, terms = observed.usable, len(observed.basis.degrees)
        self.lags, self.basis, self.length = lags, observed.basis, len(signal)
        self.whitener = pca_whitener(signal, usable, lags, observed.dimensions)
        size = self.whitener.shape[1]
        self.sizes = [size] + [min(size, MOVING_FEATURES // max(terms - 1, 3))] * (terms - 1)
        starts = by_fold(torch.arange(len(signal), device=signal.device))[:, ::SEGMENT_FRAMES].flatten()
        self._whitened = project_segments(signal, lags, self.whitener, starts).view(FOLDS, -1, size)
        self._whitened *= by_fold(usable)[..., None]
        self._basis, self._count = by_fold(self.basis.frames), usable.sum()
        self.moments = self.basis.frames[usable].T @ self.basis.frames[usable] / self._count

    def shared_solver(self) -> Callable[[Tensor], Tensor]:
        """Turns templates into filters by one covariance, of all folds.

        A frame that is in the covariance but not in the template gives what it would give if left out of
        both, times 1 less its leverage. So this serves to find units, at a fraction of the cost.
        """
        if len(self.sizes) == 1:
            return lambda templates: templates
        whitened, basis = self._whitened.flatten(0, 1), self._basis.flatten(0, 1)
        middle = -(-self.length // (2 * SEGMENT_FRAMES)) * SEGMENT_FRAMES
        gram, other = shared_map(
            lambda half: self._gram(whitened[half], basis[half]), (slice(middle), slice(middle, None))
        )
        gram += other
        gram.diagonal().add_(self._penalties(MOVING_RIDGE) / (1 - 1 / FOLDS))
        return partial(solve, torch.linalg.cholesky(gram))

    def fold_factors(self, ridges: Sequence[float]) -> list[list[Tensor]]:
        """By ridge, Cholesky factors of the features' covariance without each fold, and last of all."""
        grams = shared_map(lambda fold: self._gram(self._whitened[fold], self._basis[fold]), range(FOLDS))
        whole = reduce(torch.add, grams)
        left_out = [*grams, whole / FOLDS]  # so that all the filters have one scale

        def factor(penalties: Tensor, without: Tensor) -> Tensor:
            gram = whole - without
            gram.diagonal().add_(penalties)
            lower: Tensor = torch.linalg.cholesky(gram)
            return lower

        return [shared_map(partial(factor, self._penalties(each)), left_out) for each in ridges]

    def _penalties(self, ridge: float) -> Tensor:
        """By feature. They keep a filter nearly static, most at high degrees and in weak dimensions."""
        inverse_variances = self.whitener.square().sum(0)
        weakness = inverse_variances / inverse_variances[self.sizes[-1] - 1]
        terms = zip(self.basis.degrees, self.sizes, strict=True)
        return torch.cat([ridge * degree**2 * weakness[:size] for degree, size in terms]) + BASE_RIDGE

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
        sources = filters.new_empty(
            filters.shape[1], self.length // (FOLDS * SEGMENT_FRAMES), FOLDS, SEGMENT_FRAMES
        )

        def read(fold: int) -> None:
            sources[:, :, fold] = self._read_fold(fold, filters[fold]).unflatten(1, (-1, SEGMENT_FRAMES))

        shared_map(read, range(FOLDS))
        return sources.flatten(1)

    def _read_fold(self, fold: int, filters: Tensor) -> Tensor:
        whitened, size, moving = self._whitened[fold], self.sizes[0], self.sizes[-1]
        if len(self.sizes) == 1:
            return filters @ whitened.T
        parts = torch.stack([part[:, :moving] for part in filters.split(self.sizes, dim=1)]).flatten(1)
        total = filters[:, moving:size] @ whitened[:, moving:].T
        # As in the decoder, the terms are summed once for a short run of frames, and not at each frame.
        held = self._basis[fold].unflatten(0, (-1, HELD_FRAMES)).mean(1)
        runs = whitened[:, :moving].unflatten(0, (-1, HELD_FRAMES))
        into = total.unflatten(1, (-1, HELD_FRAMES)).transpose(0, 1)
        for first in range(0, len(into), RUNS_AT_ONCE):
            some = slice(first, first + RUNS_AT_ONCE)
            into[some] += (held[some] @ parts).view(-1, len(filters), moving) @ runs[some].mT
        return total

    def unwhiten(self, filters: Tensor) -> Tensor:
        """(..., features) as (..., terms, lags x components): filters on the extended signal itself."""
        parts = filters.split(self.sizes, dim=-1)
        return torch.stack([part @ self.whitener[:, : part.shape[-1]].T for part in parts], dim=-2)

    def whiten(self, templates: Tensor) -> Tensor:
        """(..., terms, lags x components) as (..., features)."""
        parts = [templates[..., term, :] @ self.whitener[:, :size] for term, size in enumerate(self.sizes)]
        return torch.cat(parts, dim=-1)

    def _gram(self, whitened: Tensor, basis: Tensor) -> Tensor:
        """G[a, b] = mean of basis[t, a] basis[t, b] z z'. One z z' per segment serves every pair of terms.

        G[0, 0] is measured too. Whitening counts the edges of blanks, which these frames leave out, so it is
        not quite the identity, and G is positive definite only if all its blocks come from the same frames.
        """
        terms, size = len(self.sizes), whitened.shape[1]
        still = whitened.T @ whitened / self._count
        if terms == 1:
            return still
        moving = self.sizes[1]
        pairs = [(a, b) for a in range(terms) for b in range(max(a, 1), terms)]
        products = torch.stack([basis[:, a] * basis[:, b] for a, b in pairs], dim=1)
        weights = products.unflatten(0, (-1, SEGMENT_FRAMES)).mean(1) / self._count
        crossed, moved = (
            whitened.new_zeros(*each)
            for each in ((terms - 1, size - moving, moving), (len(pairs), moving, moving))
        )
        segments = whitened.unflatten(0, (-1, SEGMENT_FRAMES)).split(SEGMENTS_PER_SUM)
        for some, their in zip(segments, weights.split(SEGMENTS_PER_SUM), strict=True):
            outer = (some.mT @ some[:, :, :moving]).flatten(1)
            moved.flatten(1).addmm_(their.T, outer[:, : moving**2])
            crossed.flatten(1).addmm_(their.T[: terms - 1], outer[:, moving**2 :])
        gram, edges = still.new_empty(sum(self.sizes), sum(self.sizes)), [0, *accumulate(self.sizes)]
        gram[:size, :size] = still
        for (a, b), total in zip(pairs, moved, strict=True):
            rows, columns = (slice(edges[each], edges[each] + moving) for each in (a, b))
            gram[rows, columns] = gram[columns, rows] = total  # which is symmetric
        gram[moving:size, size:] = crossed.transpose(0, 1).flatten(1)
        gram[size:, moving:size] = gram[moving:size, size:].T
        return gram


def solve(factor: Tensor, templates: Tensor) -> Tensor:
    """f = (L L')^-1 m, for a Cholesky factor L and the templates m."""
    rows = templates.flatten(0, -2)
    half = torch.linalg.solve_triangular(factor.mT, rows, upper=True, left=False)
    filters: Tensor = torch.linalg.solve_triangular(factor, half, upper=False, left=False)
    return filters.reshape(templates.shape)
