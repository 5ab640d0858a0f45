"""Trains least-squares filters on the peaks that decide their errors.

A denoised template lacks the faint detail of a real MUAP, which the mean at its spikes has, along with much
noise. And least squares weighs all frames alike, but a detector fails at the few where a similar unit fires.
So a filter takes two steps, with C as in `Reader`:

    toward C^-1 (mean of the residual at its spikes, with its own part given back)
    away from C^-1 (weighted mean of the residual at its highest peaks that are no spikes)

Each unit takes the sizes of step that give its held-out peaks the least logistic loss.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import softplus

from harmonica_calibrate.default.features.curves import positive_curves
from harmonica_calibrate.default.fitting.detectors import height_curves, spike_heights
from harmonica_calibrate.default.trains import SLOT_FRAMES, Trains, at_slots, given_trains, slot_peaks
from harmonica_calibrate.default.units.reading import Reader
from harmonica_calibrate.default.units.waveforms import Peeled
from harmonica_calibrate.numerics.transfers import constant
from harmonica_rt.templates.filters import PEELED_SHARE

HARD_SHARE = 0.05  # of the slots
MOST_WEIGHT = 0.3  # in a spike's heights, so that a true spike that the train lacks does not dominate
# The trains favour no step, since the template found them, but real EMG needs one.
STEPS_TO_SPIKES = (0.6, 1.0)
STEPS_TO_FALSE_PEAKS = (0.0, -0.04, -0.08, -0.15, -0.25, -0.4)
MIDDLE, SLOPE = 0.5, 20.0  # of the loss, in a spike's heights


@dataclass(frozen=True, eq=False)
class Sharpener:
    reader: Reader
    own: Peeled | None  # what was taken of these units
    trains: Trains  # timed as the sources' peaks
    waits: Tensor  # from the peeled spikes to those
    quiet: Tensor  # (units, frames): away from their spikes
    basis: Tensor  # by frame
    own_shares: Tensor  # by unit: of all that its template was learnt from, that these spikes are

    def sharpened(self, filters: Tensor) -> tuple[Tensor, Tensor]:
        """And their sources."""
        sources = self.reader.sources(filters, self.waits, self.own)
        heights = positive_curves(height_curves(sources, self.trains, self.basis), at_slots(self.basis))
        toward = (self._of_spikes() - filters) * self.own_shares[:, None, None]
        filters = self._step(filters, sources, heights, toward, STEPS_TO_SPIKES)
        away = self.reader.filters_toward(self._hardest(sources, heights))
        return self._step(filters, sources, heights, away, STEPS_TO_FALSE_PEAKS), sources

    def _of_spikes(self) -> Tensor:
        counts = self.trains.counts[:, None].clamp(min=1)
        filters = self.reader.filters_toward(replace(self.trains, weights=self.trains.weights / counts))
        if not self.own:
            return filters
        taken = PEELED_SHARE * (self.own.trains.counts[:, None] / counts).clamp(max=1)
        return filters + taken[..., None] * self.reader.filters(self.own.waveforms, self.waits)

    def _hardest(self, sources: Tensor, heights: Tensor) -> Trains:
        """The highest false peaks, with weights that sum to 1."""
        peaks, frames = slot_peaks(sources * self.quiet)
        peaks, slots = (peaks / heights).topk(int(HARD_SHARE * peaks.shape[1]))
        weights = (peaks - peaks[:, -1:]).clamp(0, MOST_WEIGHT)
        return given_trains(frames.gather(1, slots), weights / weights.sum(1, keepdim=True).clamp(min=1e-6))

    def _step(
        self, filters: Tensor, sources: Tensor, heights: Tensor, direction: Tensor, sizes: tuple[float, ...]
    ) -> Tensor:
        """It moves the `sources` along, in place."""
        change = self.reader.sources(direction, self.waits, self.own)
        losses = [self._loss(sources.add(change, alpha=size), heights) for size in sizes]
        best = constant(sizes, sources.device)[torch.stack(losses).argmin(0), None]
        sources.addcmul_(best, change)
        return filters + best[..., None] * direction

    def _loss(self, sources: Tensor, heights: Tensor) -> Tensor:
        """It overwrites `sources`. `heights` are those of a usual spike, by slot."""
        weights, slots = self.trains.weights, self.trains.frames // SLOT_FRAMES
        spikes = spike_heights(sources, self.trains) / heights.gather(1, slots)
        others = sources.mul_(self.quiet).unflatten(1, (-1, SLOT_FRAMES)).amax(2) / heights
        usual = ((spikes * weights).sum(1) / self.trains.counts.clamp(min=1)).clamp(min=1e-3)[:, None]
        missed = softplus(SLOPE * (MIDDLE - spikes / usual)) * weights
        return missed.sum(1) + softplus(SLOPE * (others / usual - MIDDLE)).sum(1)
