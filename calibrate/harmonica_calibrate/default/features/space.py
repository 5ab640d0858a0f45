"""The whitened signal times the basis: the space in which seeds are grown, with no template yet."""

import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.folds import (
    FOLDS,
    SEGMENT_FRAMES,
    blocks_by_fold,
    by_fold,
    leave_each_out,
)
from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.numerics.extension import Extension
from harmonica_calibrate.numerics.ridged import inverse, solve
from harmonica_calibrate.numerics.sharing import parts_of, shared_map
from harmonica_calibrate.numerics.transfers import constant, indices
from harmonica_calibrate.numerics.whitening import pca_whitener
from harmonica_rt.decoding.whole_arrays import HELD_FRAMES

RUNS_AT_ONCE = 32
MOVING_FEATURES = 1152  # shared by the terms after the constant: 10 s of spikes can fit no more
MOVING_RIDGE = 0.75
BASE_RIDGE = 0.01
EXTRAPOLATION_RIDGE = 10.0  # in spikes


class Space:
    """Features are `basis[t, b] * z[t, k]` for the first `sizes[b]` dimensions of the whitened signal z.

    With the features p(t), a unit's filter f solves (C + ridge) f = m, where C = mean of p p' over all frames
    and m = mean of p over its spikes. Its source is f'p(t). A steadied signal is white in every condition,
    so C only couples the terms of one dimension.

    Filters and templates m are (folds, units, features). Each fold's templates leave that fold out.
    """

    def __init__(self, observed: Observations, signal: Tensor, lags: range) -> None:
        """`signal` is the steadied components, or what peel-off leaves of them."""
        usable, terms = observed.usable, len(observed.basis.degrees)
        self.basis, self.length = observed.basis, len(signal)
        whitener = pca_whitener(signal, usable, lags, observed.dimensions)
        size = whitener.shape[1]
        self.sizes = [size] + [min(size, MOVING_FEATURES // max(terms - 1, 3))] * (terms - 1)
        extension = Extension(signal, lags)
        self._whitened = extension.times(whitener, blocks_by_fold(extension).flatten()).view(FOLDS, -1, size)
        self._rows = by_fold(torch.arange(len(signal), device=signal.device)).flatten().argsort()  # by frame
        self._whitened *= by_fold(usable)[..., None]
        self._basis = by_fold(self.basis.frames)
        self.moments = (self.basis.frames.T * usable) @ self.basis.frames / usable.sum()
        # The ridge keeps a filter nearly static, most at high degrees and in weak dimensions.
        inverse_variances = whitener[:, : self.sizes[-1]].square().sum(0)
        squared_degrees = constant(self.basis.degrees, signal.device) ** 2
        weakness = inverse_variances / inverse_variances[-1]
        penalties = MOVING_RIDGE * weakness[:, None] * squared_degrees + BASE_RIDGE
        self._evening = solve(
            self.moments + penalties.diag_embed(), self.moments.expand(len(penalties), -1, -1)
        )
        self._ridge = (0.01 + EXTRAPOLATION_RIDGE * squared_degrees).diag()

    def energies(self, trains: Trains, shifts: range) -> Tensor:
        """(shifts, units): of the mean features. Products between folds leave the noise out."""
        spikes = trains.by_fold
        moved = (spikes.frames + indices(shifts, trains.frames.device)[:, None, None, None]).clamp(
            0, self.length - 1
        )
        sums = torch.cat(self._sums(moved, self.basis.frames[moved] * spikes.weights[..., None]), dim=-1)
        return sums.sum(2).square().sum(2) - sums.square().sum((2, 3))

    def _sums(self, frames: Tensor, regressors: Tensor) -> list[Tensor]:
        """For each term, (..., its dimensions): the sum over the last axis of `frames`."""
        rows, whitened = self._rows[frames].flatten(0, -2), self._whitened.flatten(0, 1)
        by_term = regressors.flatten(0, -3).permute(2, 0, 1).contiguous()
        sums = (embedding_bag(rows, whitened, mode="sum", per_sample_weights=each) for each in by_term)
        return [
            each.view(*frames.shape[:-1], -1)[..., :size] for each, size in zip(sums, self.sizes, strict=True)
        ]

    def filters(self, trains: Trains) -> Tensor:
        """For the mean features at the spikes outside each fold, had they come evenly in every condition.

        A plain mean would teach a filter to suppress its own unit wherever the train has not yet reached.
        So z is regressed on the basis b at the spikes, W = (sum b b' + ridge)^-1 sum b z', and m = E[b b'] W.
        """
        spikes, moving = trains.by_fold, self.sizes[-1]
        terms = self.basis.frames[spikes.frames.transpose(0, 1)]
        regressors = terms * spikes.weights.transpose(0, 1)[..., None]
        parts = [leave_each_out(each) for each in self._sums(spikes.frames.transpose(0, 1), regressors)]
        moments = leave_each_out(regressors.mT @ terms) + self._ridge
        fitted = inverse(moments) @ torch.stack([part[..., :moving] for part in parts], 2)
        solved = torch.einsum("kab,fubk->fuak", self._evening, fitted)
        still = parts[0][..., moving:] / moments[..., 0, :1]
        return torch.cat([solved[:, :, 0], still, solved[:, :, 1:].flatten(2)], dim=2)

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
        for some in parts_of(len(into), RUNS_AT_ONCE):
            into[some] += (held[some] @ parts).view(-1, len(filters), moving) @ runs[some].mT
        return total
