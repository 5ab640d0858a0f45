"""Fits all units' waveforms jointly, as functions of the condition, and peels them off."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from harmonica_calibrate.default.features.folds import FOLDS, fold_of, leave_each_out
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.default.units.denoising import denoise
from harmonica_calibrate.numerics.sharing import shared_map, tasks_of
from harmonica_rt.templates.filters import PEELED_SHARE


@dataclass(frozen=True, eq=False)
class Waveforms:
    trains: Trains
    shapes: Tensor  # (folds + 1, units, terms, frames, components): without each fold, then from all of them
    variances: Tensor  # (units, terms, terms): of the last shapes' errors, over the residual's variance
    before: int  # frames of a waveform before its spike
    residual: Tensor  # each spike was peeled with the waveform that its fold took no part in

    def first_reaching(self, share: float, whitener: Tensor, lags: Sequence[int], shifts: range) -> Tensor:
        """For each unit, the first shift at which a filter meets this share of the most energy."""
        trials, whole = self.trains.frames.new_tensor(shifts), slice(-1, None)
        windows = (self.extended(lags, each.expand(len(self.trains)), whole)[0, :, :2] for each in trials)
        energies = torch.stack([(each @ whitener).square().sum((1, 2)) for each in windows])
        return trials[(energies >= share * energies.amax(0)).int().argmax(0)]

    def templates(self, space: Space, shifts: Tensor) -> Tensor:
        """(folds + 1, units, features): the mean features that the shapes give, `shifts` after a spike."""
        return space.whiten(space.moments @ self.extended(space.lags, shifts, slice(None)))

    def extended(self, lags: Sequence[int], shifts: Tensor, folds: slice) -> Tensor:
        """What the extended signal holds `shifts` after a spike: (folds, units, terms, lags x components)."""
        shapes = self.shapes[folds]
        length, ages = shapes.shape[3], self.before + shifts[:, None] - shifts.new_tensor(lags)
        units = torch.arange(len(shifts), device=shifts.device)[:, None]
        inside = (ages >= 0) & (ages < length)
        picked = shapes[:, units, :, ages.clamp(0, length - 1)] * inside[..., None, None, None]
        return picked.permute(2, 0, 3, 1, 4).flatten(3)


class _Spikes:
    """One unit's spikes as a linear map from its waveforms, one set per fold, to the signal."""

    def __init__(self, trains: Trains, unit: int, basis: Tensor, window: range) -> None:
        slots = trains.weights[unit].nonzero()[:, 0]
        frames = trains.frames[unit, slots]
        regressors = basis[frames] * trains.weights[unit, slots, None]
        by_fold = one_hot(fold_of(frames), FOLDS)[:, :, None] * regressors[:, None]
        self.moments = torch.einsum("sfa,sb->fab", by_fold, regressors)
        self._design = trains.shares[unit, slots, :, None, None] * by_fold[:, None]  # by delay, fold and term
        self._starts, self._length = frames + window.start, len(window) - 2

    def correlate(self, signal: Tensor, by_fold: bool) -> Tensor:
        """(folds or 1, terms, frames x components)"""
        window = self._length + 2, signal.shape[1]
        snippets = self._windows(signal).index_select(0, self._starts)
        sums = (self._regressors(by_fold).T @ snippets).view(3, -1, self._design.shape[3], *window)
        return (sums[0, :, :, :-2] + sums[1, :, :, 1:-1] + sums[2, :, :, 2:]).flatten(2)

    def subtract(self, signal: Tensor, shapes: Tensor) -> None:
        """`shapes` are (folds or 1, terms, frames, components)."""
        delayed = torch.stack([pad(shapes, (0, 0, k, 2 - k)) for k in range(3)])
        waves = self._regressors(len(shapes) > 1) @ delayed.flatten(0, 2).flatten(1)
        self._windows(signal).index_add_(0, self._starts, waves, alpha=-1)

    def _windows(self, signal: Tensor) -> Tensor:
        """A view with a row for each frame, which holds the window that starts there."""
        return signal.view(-1).unfold(0, (self._length + 2) * signal.shape[1], signal.shape[1])

    def _regressors(self, by_fold: bool) -> Tensor:
        return (self._design if by_fold else self._design.sum(2)).flatten(1)


def fit_waveforms(
    observed: Observations, signal: Tensor, trains: Trains, before: int, length: int, *, by_fold: bool = True
) -> Waveforms:
    """Least squares for signal(t + k) = sum over units u and their spikes t of basis(t)' shapes[u, :, k].

    Each unit in turn is fitted to what the others leave, and then once more. Without `by_fold`, there are
    only the shapes from all folds.
    """
    margin, present = length + abs(before) + 2, observed.present[:, None]
    window = range(margin - before - 1, margin - before + length + 1)
    units = [_Spikes(trains, unit, observed.basis.frames, window) for unit in range(len(trains))]
    kept = slice(None) if by_fold else slice(FOLDS, None)
    moments = leave_each_out(torch.stack([each.moments for each in units], dim=1), with_whole=True)[kept]
    inverses = torch.linalg.inv(moments + (0.1 + signal.new_tensor(observed.basis.degrees) ** 2).diag())

    def fit(components: slice) -> tuple[Tensor, Tensor]:
        residual = pad(signal[:, components], (0, 0, margin, margin)).contiguous()
        raw = signal.new_zeros(*moments.shape[:3], length, residual.shape[1])
        for is_by_fold in False, by_fold:
            for unit, spikes in enumerate(units):
                own = (spikes.moments if is_by_fold else moments[-1:, unit]) @ raw[-1, unit].flatten(1)
                sums = spikes.correlate(residual, is_by_fold) + own
                sums = leave_each_out(sums, with_whole=True) if is_by_fold else sums
                fitted = (inverses[-len(sums) :, unit] @ sums).view(len(sums), *raw.shape[2:])
                spikes.subtract(residual, fitted[-1:] - raw[-1:, unit])
                raw[-len(sums) :, unit] = fitted
        return raw, residual

    def joined(residuals: Sequence[Tensor]) -> Tensor:
        return torch.cat([each[margin:-margin] for each in residuals], dim=1).mul_(present)

    parts = tasks_of(signal.shape[1], signal.device)  # each component is a problem of its own
    raws, residuals = zip(*shared_map(fit, parts), strict=True)
    errors = inverses.diagonal(dim1=2, dim2=3)
    shapes = PEELED_SHARE * denoise(torch.cat(raws, dim=-1), errors, joined(residuals), present.sum())

    def peel(part: int) -> None:
        for unit, spikes in enumerate(units):
            spikes.subtract(residuals[part], shapes[:FOLDS, unit, ..., parts[part]] - raws[part][-1, unit])

    shared_map(peel, range(len(parts)))
    return Waveforms(trains, shapes, inverses[-1], before, joined(residuals))
