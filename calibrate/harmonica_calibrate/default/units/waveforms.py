"""Fits all units' waveforms jointly, as functions of the condition, and peels them off."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from harmonica_calibrate.contracts import WAVEFORM_BEFORE, WAVEFORM_FRAMES
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.folds import FOLDS, leave_each_out
from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.numerics.ridged import inverse
from harmonica_calibrate.numerics.sharing import parts_of, shared_map
from harmonica_calibrate.numerics.transfers import indices
from harmonica_rt.templates.filters import PEELED_SHARE

COMPONENTS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Waveforms:
    shapes: Tensor  # (folds + 1, units, terms, frames, components): without each fold, then from all of them
    variances: Tensor  # (folds + 1, units, terms, terms): of their errors, over the residual's variance
    before: int = WAVEFORM_BEFORE  # frames of a waveform before its spike

    def __len__(self) -> int:
        return self.shapes.shape[1]

    def __getitem__(self, units: Tensor | slice) -> "Waveforms":
        return replace(self, shapes=self.shapes[:, units], variances=self.variances[:, units])

    def __add__(self, other: "Waveforms") -> "Waveforms":
        shapes = torch.cat([self.shapes, other.shapes], 1)
        variances = torch.cat([self.variances, other.variances], 1)
        return replace(self, shapes=shapes, variances=variances)

    @property
    def whole(self) -> "Waveforms":
        """Only those from all folds."""
        return replace(self, shapes=self.shapes[-1:], variances=self.variances[-1:])

    def retimed(
        self, shifts: Tensor, before: int = WAVEFORM_BEFORE, frames: int = WAVEFORM_FRAMES
    ) -> "Waveforms":
        """For spikes that are timed later by each unit's shift."""
        ages = torch.arange(-before, frames - before, device=shifts.device)
        return replace(self, shapes=self._at(shifts[:, None] + ages), before=before)

    def extended(self, lags: range, shifts: Tensor) -> Tensor:
        """What the extended signal holds `shifts` after a spike: (folds, units, terms, lags x components)."""
        return self.extended_around(lags, shifts[:, None])[:, :, :, 0]

    def extended_around(self, lags: range, shifts: Tensor) -> Tensor:
        """The same for several shifts of each unit: (folds, units, terms, shifts, lags x components)."""
        ages = shifts[..., None] - indices(lags, shifts.device)
        return torch.unflatten(self._at(ages.flatten(1)), 3, ages.shape[1:]).flatten(4)

    def first_reaching(
        self, share: float, whitened: Callable[[Tensor], Tensor], lags: range, shifts: range
    ) -> Tensor:
        """For each unit, the first shift at which a filter meets this share of the most energy."""
        trials = indices(shifts, self.shapes.device)
        main = replace(self, shapes=self.shapes[-1:, :, :2]).extended_around(
            lags, trials.expand(len(self), -1)
        )
        energies = whitened(main[0]).square().sum((1, 3))
        return trials[(energies >= share * energies.amax(1, keepdim=True)).int().argmax(1)]

    def _at(self, ages: Tensor) -> Tensor:
        """The frames that lie (units, ages) after a spike, and 0 beyond the waveforms."""
        *leading, length, width = self.shapes.shape
        frames = self.before + ages[:, None]
        within = frames.clamp(0, length - 1)
        firsts = torch.arange(0, math.prod(leading) * length, length, device=ages.device).view(*leading, 1)
        picked = self.shapes.reshape(-1, width).index_select(0, (firsts + within).flatten())
        return picked.view(*leading, ages.shape[1], width).mul_((frames == within)[..., None])


@dataclass(frozen=True, eq=False)
class Regression:
    """The waveforms that one signal gives by itself, with all their noise."""

    waveforms: Waveforms
    moments: Tensor  # as their variances: the sums of b b' over the spikes
    residual: Tensor


@dataclass(frozen=True, eq=False)
class Peeled:
    trains: Trains
    waveforms: Waveforms
    residual: Tensor  # each spike was peeled with the waveform that its fold took no part in
    share: float = PEELED_SHARE  # of each waveform, that was taken


class _Spikes:
    """Each unit's spikes as a linear map from its waveforms, one set per fold, to the signal.

    A spike that falls between frames is three, a frame apart. So a window is longer than a waveform.
    """

    def __init__(self, trains: Trains, basis: Tensor, before: int, frames: int) -> None:
        spikes = trains.by_fold
        regressors = basis[spikes.frames] * spikes.weights[..., None]
        self.moments = regressors.mT @ regressors  # (units, folds, terms, terms)
        self._by_delay = (spikes.shares[..., None] * regressors[..., None, :]).flatten(3)
        self._latest_first = (spikes.shares.flip(3)[..., None] * regressors[..., None, :]).flatten(3)
        self._starts = spikes.frames + WAVEFORM_FRAMES - before - 1
        self._most = spikes.most
        self._frames = frames

    def correlate(self, signal: Tensor, unit: int, out: Tensor) -> None:
        """Into (folds, terms, frames x components)."""
        starts, width = self._starts[unit, :, : self._most[unit]], signal.shape[1]
        snippets = self._windows(signal).index_select(0, starts.flatten()).unflatten(0, starts.shape)
        sums = self._by_delay[unit, :, : starts.shape[1]].mT @ snippets
        (fold, row, _), terms = sums.stride(), out.shape[1]
        torch.sum(sums.as_strided((3, *out.shape), (terms * row + width, fold, row, 1)), 0, out=out)

    def subtract(self, signal: Tensor, units: slice, shapes: Tensor) -> None:
        """`shapes` are (those units, folds or 1, terms, frames x components)."""
        most, width = max(self._most[units]), signal.shape[1]
        padded = pad(shapes, (2 * width, 2 * width))
        delayed = padded.unfold(3, shapes.shape[3] + 2 * width, width).transpose(2, 3).flatten(2, 3)
        waves = (
            self._latest_first[units, :, :most].reshape(*delayed.shape[:2], -1, delayed.shape[2]) @ delayed
        )
        starts = self._starts[units, :, :most].flatten()
        self._windows(signal).index_add_(0, starts, waves.flatten(0, 2), alpha=-1)

    def _windows(self, signal: Tensor) -> Tensor:
        """A view with a row for each frame, which holds the window that starts there."""
        return signal.view(-1).unfold(0, (self._frames + 2) * signal.shape[1], signal.shape[1])


def regress(observed: Observations, signal: Tensor, trains: Trains) -> Regression:
    """Least squares for signal(t + k) = sum over units u and their spikes t of basis(t)' shapes[u, :, k].

    Each unit in turn is fitted to what the others leave, and then once more. All at once would not converge.
    """
    spikes = _Spikes(trains, observed.basis.frames, WAVEFORM_BEFORE, WAVEFORM_FRAMES)
    ridge = observed.basis.ridge
    moments = leave_each_out(spikes.moments.transpose(0, 1), with_whole=True)
    inverses = inverse(moments + ridge)
    of_all_folds = inverses[-1].repeat(1, 1, FOLDS)

    def sweep(residual: Tensor, shapes: Tensor, sums: Tensor) -> Tensor:
        """The shapes' change. `sums` get what each fold holds of a unit, beyond its shape so far."""
        changes = -inverses[-1] @ ridge @ shapes
        for unit, change in enumerate(changes):
            spikes.correlate(residual, unit, sums[unit])
            change.addmm_(of_all_folds[unit], sums[unit].flatten(0, 1))
            spikes.subtract(residual, slice(unit, unit + 1), change[None, None])
        return changes

    def fit(components: slice) -> tuple[Tensor, Tensor]:
        residual = _with_margins(signal[:, components])
        sums = signal.new_empty(*spikes.moments.shape[:3], WAVEFORM_FRAMES * residual.shape[1])
        shapes = sweep(residual, torch.zeros_like(sums[:, 0]), sums)
        sweep(residual, shapes, sums)
        sums += spikes.moments @ shapes[:, None]
        fitted = inverses @ leave_each_out(sums.transpose(0, 1), with_whole=True)
        return fitted.unflatten(3, (WAVEFORM_FRAMES, -1)), residual

    # Each component is a problem of its own.
    raws, residuals = zip(*shared_map(fit, parts_of(signal.shape[1], COMPONENTS_AT_ONCE)), strict=True)
    return Regression(Waveforms(torch.cat(raws, dim=-1), inverses), moments, _joined(residuals, observed))


def peel(observed: Observations, trains: Trains, waveforms: Waveforms, share: float = PEELED_SHARE) -> Peeled:
    """From the steadied components."""
    signal, shapes = observed.steadied, waveforms.shapes[:FOLDS].transpose(0, 1)
    spikes = _Spikes(trains, observed.basis.frames, waveforms.before, shapes.shape[3])

    def peel_from(components: slice) -> Tensor:
        residual = _with_margins(signal[:, components])
        for units in parts_of(len(trains), 1):
            spikes.subtract(residual, units, (share * shapes[units, ..., components]).flatten(3))
        return residual

    residuals = shared_map(peel_from, parts_of(signal.shape[1], COMPONENTS_AT_ONCE))
    return Peeled(trains, waveforms, _joined(residuals, observed), share)


def _with_margins(signal: Tensor) -> Tensor:
    return pad(signal, (0, 0, WAVEFORM_FRAMES, WAVEFORM_FRAMES)).contiguous()


def _joined(residuals: Sequence[Tensor], observed: Observations) -> Tensor:
    inner = [each[WAVEFORM_FRAMES:-WAVEFORM_FRAMES] for each in residuals]
    return torch.cat(inner, dim=1).mul_(observed.present[:, None])
