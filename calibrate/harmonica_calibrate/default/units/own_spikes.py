"""Reads each unit from a residual as if all units but itself had been peeled off."""

from dataclasses import dataclass

import torch
from torch import Tensor

from harmonica_calibrate.default.features.folds import fold_of
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.units.waveforms import Waveforms
from harmonica_rt.templates.filters import RESPONSE_REACH


@dataclass(frozen=True, eq=False)
class OwnSpikes:
    """What peel-off took of each unit, for filters that peak `shifts` after its peeled spikes."""

    waveforms: Waveforms
    space: Space  # of the residual
    shifts: Tensor

    def templates(self) -> Tensor:
        """(folds + 1, units, features): what the residual's own templates lack."""
        return self.waveforms.templates(self.space, self.shifts)

    def _responses(self, filters: Tensor) -> Tensor:
        """Each waveform through its unit's filter, around the peak: (folds, units, frames, terms, terms)."""
        plain, folds = self.space.unwhiten(filters), slice(len(filters))
        steps = range(-RESPONSE_REACH, RESPONSE_REACH + 1)
        windows = (self.waveforms.extended(self.space.lags, self.shifts + step, folds) for step in steps)
        return torch.stack([plain @ each.mT for each in windows], dim=2)

    def sources(self, filters: Tensor) -> Tensor:
        """The residual's sources, with each unit's own response added at its peeled spikes."""
        sources = self.space.sources(filters)
        trains = self.waveforms.trains.shifted(self.shifts, self.space.length)
        units, slots = trains.weights.nonzero().T
        frames, terms = trains.frames[units, slots], self.space.basis.frames[trains.frames[units, slots]]
        pulses = torch.einsum(
            "sa,sdab,sb->sd", terms, self._responses(filters)[fold_of(frames), units], terms
        )
        shares = trains.shares[units, slots] * trains.weights[units, slots, None]
        steps = torch.arange(-RESPONSE_REACH, RESPONSE_REACH + 1, device=frames.device)
        for k in range(3):
            times = (frames[:, None] + steps + k - 1).clamp(0, self.space.length - 1)
            sources.index_put_((units[:, None], times), pulses * shares[:, k, None], accumulate=True)
        return sources
