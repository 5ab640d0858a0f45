"""One pass over the known units, alike in the search and for the live decoder.

It reads a residual, with each unit's own part given back. A unit's filter is C^-1 A: A holds the terms of its
template, and C is the covariance of that very residual, with the last pass's mistakes in it. Each fold is
read by filters whose A comes from the other folds.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from harmonica_calibrate.default.features.observations import READING_LAGS, Observations
from harmonica_calibrate.default.folds import (
    FOLDS,
    SEGMENT_FRAMES,
    blocks_by_fold,
    by_fold,
    leave_each_out,
)
from harmonica_calibrate.default.trains import Trains, gathered_trains
from harmonica_calibrate.default.units.waveforms import Peeled, Waveforms
from harmonica_calibrate.numerics.extension import Extension, extended_at, lagged_products
from harmonica_calibrate.numerics.ridged import inverse
from harmonica_calibrate.numerics.sharing import parts_of, shared_map
from harmonica_calibrate.numerics.transfers import constant, indices
from harmonica_calibrate.numerics.whitening import block_toeplitz
from harmonica_rt.decoding.whole_arrays import HELD_FRAMES
from harmonica_rt.templates.covariance import TAPER
from harmonica_rt.templates.filters import RESPONSE_REACH, ROUNDING

DAMPING = 0.5  # undamped, similar units take each other's spikes in turn
UNITS_AT_ONCE = 4


class Reader:
    """Filters are (folds, units, terms, lags x components). A sixth fold, if there is one, is of all time."""

    def __init__(
        self, observed: Observations, residual: Tensor, *, holds_out: bool = False, lags: range = READING_LAGS
    ) -> None:
        """Unless it `holds_out`, one C serves all folds. That flatters the sources, but finds their peaks."""
        self._observed, self._residual, self._lags = observed, residual, lags
        self._extension = Extension(residual, self._lags)
        if holds_out:
            self._lagged = _held_out_covariances(residual, observed.usable, lags)
        else:
            self._lagged = self._extension.lagged_products()[None] / observed.usable.sum()
        self._parts = parts_of(len(self._lagged), 1)
        self._factors = shared_map(lambda some: factor_of(self._lagged[some], observed.ridge), self._parts)

    @property
    def lagged_covariances(self) -> Tensor:
        return self._lagged[-1]

    def whitened(self, extended: Tensor) -> Tensor:
        """(..., lags x components)"""
        rows = extended.reshape(-1, extended.shape[-1])
        solved: Tensor = torch.linalg.solve_triangular(self._factors[-1][-1].mT, rows, upper=True, left=False)
        return solved.reshape(extended.shape)

    def whitened_at(self, frames: Tensor) -> Tensor:
        return self.whitened(extended_at(self._residual, self._lags, frames))

    def filters(self, waveforms: Waveforms, shifts: Tensor) -> Tensor:
        """Those that peak `shifts` after the spikes."""
        return self._solve(waveforms.extended(self._lags, shifts))

    def filters_toward(self, peaks: Trains) -> Tensor:
        """Those for the weighted sum of what the residual holds at these peaks."""
        basis, usable = self._observed.basis.frames, self._observed.usable
        spikes = peaks.by_fold
        regressors = (basis[spikes.frames] * spikes.weights[..., None]).mT

        def summed(some: slice) -> Tensor:
            return regressors[some] @ extended_at(self._residual, self._lags, spikes.frames[some])

        sums = torch.cat(shared_map(summed, parts_of(len(peaks), UNITS_AT_ONCE)))
        sums = leave_each_out(sums.transpose(0, 1), with_whole=True)
        sums[:-1] /= 1 - 1 / FOLDS
        moments = ((basis.T * usable) @ basis + self._observed.basis.ridge) / usable.sum()
        return self._solve(inverse(moments) @ sums)

    def sources(self, filters: Tensor, shifts: Tensor, own: Peeled | None) -> Tensor:
        """(units, frames). `own` is what peel-off took of these units."""
        units, terms = filters.shape[1:3]
        sources = filters.new_empty(units, len(self._residual))
        # As in the decoder, the terms are held for a short run of frames.
        held = self._observed.basis.frames.unflatten(0, (-1, HELD_FRAMES)).mean(1, keepdim=True)
        held = by_fold(held.expand(-1, HELD_FRAMES, -1).flatten(0, 1) * self._observed.usable[:, None])
        blocks, into = blocks_by_fold(self._extension), sources.view(units, -1, FOLDS, SEGMENT_FRAMES)

        def read(fold: int) -> None:
            by_term = self._extension.times(filters[fold].permute(2, 1, 0).flatten(1), blocks[fold])
            summed = (by_term.view(-1, terms, units) * held[fold, :, :, None]).sum(1)
            into[:, :, fold] = summed.T.unflatten(1, (-1, SEGMENT_FRAMES))

        shared_map(read, range(FOLDS))
        if own:
            self._give_back(sources, filters[:FOLDS], shifts, own)
        return sources

    def _solve(self, templates: Tensor) -> Tensor:
        rows = templates.reshape(len(self._lagged), -1, templates.shape[-1])
        solved = shared_map(
            lambda part: solved_by(part[0], rows[part[1]]), zip(self._factors, self._parts, strict=True)
        )
        return torch.cat(solved).view(templates.shape)

    def _give_back(self, sources: Tensor, filters: Tensor, shifts: Tensor, own: Peeled) -> None:
        length, reach = sources.shape[1], indices(range(-RESPONSE_REACH, RESPONSE_REACH + 1), shifts.device)
        windows = own.waveforms.extended_around(self._lags, shifts[:, None] + reach)[:FOLDS]
        responses = (filters @ windows.flatten(2, 3).mT).transpose(
            0, 1
        )  # (units, folds, terms, terms x reach)
        spikes = own.trains.shifted(shifts, length).by_fold
        terms = self._observed.basis.frames[spikes.frames]
        pulses = ((terms @ responses).unflatten(3, (-1, len(reach))) * terms[..., None]).sum(3)
        shares = own.share * spikes.shares * spikes.weights[..., None]
        times = spikes.frames[..., None, None] + (reach + indices(range(-1, 2), shifts.device)[:, None])
        spread = shares[..., None] * pulses[..., None, :]
        sources.scatter_add_(1, times.clamp_(0, length - 1).flatten(1), spread.flatten(1))


def factor_of(lagged: Tensor, ridge: float) -> Tensor:
    """Cholesky's, of the covariances with these lagged products."""
    covariances = block_toeplitz(lagged)
    covariances.diagonal(dim1=-2, dim2=-1).mul_(1 + ROUNDING).add_(ridge)
    factors: Tensor = torch.linalg.cholesky(covariances)
    return factors


def solved_by(factors: Tensor, rows: Tensor) -> Tensor:
    """The rows times the inverse of the covariance."""
    half = torch.linalg.solve_triangular(factors.mT, rows, upper=True, left=False)
    solved: Tensor = torch.linalg.solve_triangular(factors, half, upper=False, left=False)
    return solved


def _held_out_covariances(signal: Tensor, usable: Tensor, lags: range) -> Tensor:
    """(folds + 1, lags, components, components), from a tapered window around each segment."""
    taper, margin = constant(tuple(TAPER.ravel().tolist()), signal.device)[:, None], SEGMENT_FRAMES // 2
    windows = pad(signal, (0, 0, margin, margin)).unfold(0, len(taper), SEGMENT_FRAMES).mT

    def products(fold: int) -> Tensor:
        return lagged_products((windows[fold::FOLDS] * taper).flatten(0, 1), lags)

    sums = leave_each_out(torch.stack(shared_map(products, range(FOLDS))), with_whole=True)
    return sums / leave_each_out(by_fold(usable).sum(1), with_whole=True).clamp(min=1)[:, None, None, None]


def damped(peeled: Trains, found: Trains, length: int) -> Trains:
    """What the next pass peels off, once this one has `found` these spikes."""
    steps = torch.where(peeled.counts > 0, DAMPING, 1.0)  # a first reading has nothing to be held to
    return gathered_trains(peeled.by_frame(length).lerp_(found.by_frame(length), steps[:, None, None]))
