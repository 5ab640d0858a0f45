"""Trains least-squares filters against their own highest false peaks.

Least squares weighs all frames alike, but a detector fails at the few where a similar unit fires. So

    f -= step C^-1 (weighted mean of p at the highest peaks that are no spikes)

with C and p as in `Space`. Each unit takes the step, perhaps none, that gives its held-out peaks the least
logistic loss.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import softplus

from harmonica_calibrate.default.features.folds import FOLDS, leave_each_out
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.fitting.detectors import spike_heights
from harmonica_calibrate.default.trains import SLOT_FRAMES, Trains, given_trains, slot_peaks

HARD_SHARE = 0.05  # of the slots
MOST_WEIGHT = 0.3  # in a spike's heights, so that a true spike that the train lacks does not dominate
STEP_SIZES = (0.0, 0.04, 0.08, 0.15, 0.25, 0.4)
MIDDLE, SLOPE = 0.5, 20.0  # of the loss, in a spike's heights


@dataclass(frozen=True, eq=False)
class FalsePositives:
    trains: Trains  # timed as the sources' peaks
    quiet: Tensor  # (units, frames): away from their spikes
    heights: Tensor  # (units, slots): of a usual spike

    def templates(self, sources: Tensor, space: Space) -> Tensor:
        """(folds + 1, units, features), of the highest false peaks."""
        peaks, frames = slot_peaks(sources * self.quiet)
        peaks = peaks / self.heights
        bars = peaks.topk(int(HARD_SHARE * peaks.shape[1])).values[:, -1:]
        weights = (peaks - bars).clamp(0, MOST_WEIGHT)
        weights /= weights.sum(1, keepdim=True).clamp(min=1e-6)
        sums = leave_each_out(space.sums(given_trains(frames, weights)), with_whole=True)
        sums[-1] *= 1 - 1 / FOLDS
        return sums

    def best_steps(self, sources: Tensor, change: Tensor) -> Tensor:
        """(units, 1): how much of `change` to take from each source."""
        losses = [self._loss(sources.sub(change, alpha=step)) for step in STEP_SIZES]
        return sources.new_tensor(STEP_SIZES)[torch.stack(losses).argmin(0), None]

    def _loss(self, sources: Tensor) -> Tensor:
        """It overwrites `sources`."""
        weights = self.trains.weights
        slots = self.trains.frames // SLOT_FRAMES
        spikes = spike_heights(sources, self.trains) / self.heights.gather(1, slots)
        others = sources.mul_(self.quiet).unflatten(1, (-1, SLOT_FRAMES)).amax(2) / self.heights
        usual = ((spikes * weights).sum(1) / self.trains.counts.clamp(min=1)).clamp(min=1e-3)[:, None]
        missed = softplus(SLOPE * (MIDDLE - spikes / usual)) * weights
        return missed.sum(1) + softplus(SLOPE * (others / usual - MIDDLE)).sum(1)
