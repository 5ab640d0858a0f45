"""Which of a level's trains are known units, and how far its pose is offset from theirs.

Waveforms are compared whitened, at the train's own poses, and with the energy of their noise taken off.
Else a weak unit would seem less like itself than a strong one is like its neighbour.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from harmonica_calibrate.default.features.observations import FINDING_LAGS
from harmonica_calibrate.default.folds import FOLDS
from harmonica_calibrate.default.pooling.recalling import Recalled
from harmonica_calibrate.default.units.denoising import Denoiser
from harmonica_calibrate.default.units.waveforms import Regression, Waveforms
from harmonica_calibrate.numerics.ridged import solve
from harmonica_calibrate.numerics.transfers import indices

MATCHING_SHIFTS = range(-20, 21)
LEAST_COSINE = 0.74
MOST_SIZE_RATIO = 1.5  # between a unit's waveform at one level and at the others
LEAST_SIGNAL = 0.25  # of a waveform's energy, that is taken to be no noise
USUAL_OFFSET = 0.1  # of a pose's range, from one level to the next


class Matches(NamedTuple):
    """A value for each pair."""

    trains: Tensor
    templates: Tensor
    shifts: Tensor  # from the train's spikes to the template's


class Comparison:
    def __init__(self, own: Regression, recalled: Recalled, whitener: Tensor) -> None:
        self._own, self._recalled, self._whitener = own, recalled, whitener
        self._terms = own.moments[-1, :, 0] / own.moments[-1, :, :1, 0].clamp(
            min=1e-6
        )  # the mean at the spikes
        means = torch.einsum("ua,fuatc->futc", self._terms, own.waveforms.shapes)
        self._means = replace(own.waveforms, shapes=means[:, :, None])

    def by_waveform(self) -> Matches:
        """A train and a template are one unit if each is the other's most alike, and alike enough."""
        templates = self._whitened(self._recalled.means)
        shifts = indices(MATCHING_SHIFTS, self._terms.device)
        energies = self._energies(templates)
        energies = torch.maximum(
            energies - self._energies(self._whitened(self._recalled.errors)), LEAST_SIGNAL * energies
        )
        windows = self._means.whole.extended_around(FINDING_LAGS, shifts.expand(len(self._terms), -1))[
            0, :, 0
        ]
        by_term = torch.einsum("usd,kad->uska", windows, templates @ self._whitener.T)
        products, best_shifts = torch.einsum("uska,ua->usk", by_term, self._terms).max(1)
        nearest = (products / energies.sqrt()).argmax(1)
        product, energy, best_shift = (
            each.gather(1, nearest[:, None])[:, 0] for each in (products, energies, best_shifts)
        )

        own = self._means.extended(FINDING_LAGS, shifts[best_shift])[:, :, 0] @ self._whitener
        own_energy = own[-1].square().sum(1)
        jackknife = (1 - 1 / FOLDS) * (own[:-1] - own[:-1].mean(0)).square().sum((0, 2))
        own_energy = torch.maximum(own_energy - jackknife, LEAST_SIGNAL * own_energy).clamp(min=1e-12)
        is_of_size = (own_energy / energy).sqrt().log().abs().exp() < MOST_SIZE_RATIO
        cosines = (product / (energy * own_energy).sqrt()).where(is_of_size, 0)
        best = cosines.new_zeros(len(templates)).scatter_reduce_(0, nearest, cosines, "amax")
        paired = ((cosines >= LEAST_COSINE) & (cosines == best[nearest])).nonzero()[:, 0]
        return Matches(paired, nearest[paired], shifts[best_shift[paired]])

    def by_key(self, keys: Sequence[int]) -> Matches:
        """For trains that are timed as their templates."""
        known = self._recalled.keys
        pairs = [(train, known.index(key), 0) for train, key in enumerate(keys) if key in known]
        return Matches(*self._terms.new_tensor(pairs, dtype=torch.int64).view(-1, 3).T)

    def offset_error(self, matches: Matches, denoise: Denoiser) -> Tensor:
        """By axis of the pose: a step of least squares along the templates' slopes."""
        if not (self._recalled.slopes and len(matches.trains)):
            return self._terms.new_zeros(0)
        means = self._recalled.means[matches.templates]
        slopes = [each[matches.templates] for each in self._recalled.slopes]

        def at_spikes(waveforms: Waveforms) -> Tensor:
            return (self._terms[matches.trains, None] @ self._whitened(waveforms))[:, 0]

        seen = (
            self._means.whole[matches.trains].extended(FINDING_LAGS, matches.shifts)[0, :, 0] @ self._whitener
        )
        variances = (self._own.waveforms.variances[-1, matches.trains] + means.variances[0])[:, :1, 0]
        weighted = torch.stack([at_spikes(denoise(each)) / variances for each in slopes]).flatten(1)
        gram = weighted @ torch.stack([at_spikes(each) for each in slopes]).flatten(1).T
        gram.diagonal().add_(USUAL_OFFSET**-2)
        step: Tensor = solve(gram, weighted @ (seen - at_spikes(means)).flatten())
        return step.clamp(-USUAL_OFFSET, USUAL_OFFSET)

    def _whitened(self, waveforms: Waveforms) -> Tensor:
        """(units, terms, dimensions)"""
        at_spike = self._terms.new_zeros(len(waveforms), dtype=torch.int64)
        return waveforms.extended(FINDING_LAGS, at_spike)[0] @ self._whitener

    def _energies(self, templates: Tensor) -> Tensor:
        """(trains, templates)"""
        return torch.einsum("ua,kab,ub->uk", self._terms, templates @ templates.mT, self._terms).clamp(
            min=1e-12
        )
