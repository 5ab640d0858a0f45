"""Finds how a grid has moved since its old templates were learnt.

That an old template finds a train says little: even on another muscle, some do. But a move mixes the channels
alike for all units (`templates/drift.py`). So the mixing is fitted to the pairs so far, and each old template
is moved by that of the other pairs. More pairs then show, and fainter detail can be compared.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from harmonica_calibrate.contracts import WAVEFORM_BEFORE
from harmonica_calibrate.default.features.observations import FINDING_LAGS
from harmonica_calibrate.default.pooling.pairing import COARSE, FINE, Match, Pairing, match_units
from harmonica_rt.arrays import Doubles, Flags, Floats, Ints
from harmonica_rt.templates.drift import Drift, MixingSums, resampling, size_delay_stretch
from harmonica_rt.templates.filters import extended_muap

MOST_DELAY_FRAMES = 32  # since a search may time a unit anywhere in its window
BAND_FREQUENCIES = 7  # of the short-time spectra; those above hold only noise
# For each round: how far waveforms are whitened, and the least cosine of a pair that the move is fitted to.
ROUNDS = (0.75, 0.2), (0.75, 0.3), (0.75, 0.3), (0.75, 0.4), (1.0, 0.4), (1.0, 0.5)
LEAST_SIGNAL = 0.5  # of a waveform's energy, that is taken to be no noise
MIXING_SPREAD = 0.15  # of each entry of the mixing
LEAST_MOVE = 0.03  # the share of a waveform's energy that a move must explain
# Of a waveform's energy: what a move seldom explains, and what differs between recordings with no move.
USUAL_MISFIT = 0.2


class Seen(NamedTuple):
    """Templates in the components of one level."""

    muaps: Floats  # (units, terms, frames, components)
    errors: Floats  # noise like that in them
    variances: Floats  # (units, terms, terms): of their errors, over that level's noise


@dataclass(frozen=True, eq=False)
class Move:
    stretch: float = 0.0
    mixings: Floats | None = None  # (old, components, components), or None where nothing has moved

    def of(self, muaps: Floats, spatial: Floats | None = None) -> Floats:
        """The old units' MUAPs or errors: in the components, or with `spatial` at the electrodes."""
        if self.mixings is None:
            return muaps
        mixings = self.mixings if spatial is None else spatial @ self.mixings @ spatial.T
        return Drift(self.stretch, mixings[:, None]).of_muaps(muaps, WAVEFORM_BEFORE)


class Relation(NamedTuple):
    """Of the old units to the new."""

    move: Move
    matches: list[Match]
    likenesses: Floats  # by old unit: the coarse cosine with the new one that is most like it
    misfit: float  # the share of a waveform's energy that is left unexplained, beyond its noise

    @property
    def merit(self) -> float:
        return float(sum(self.likenesses[each.old] for each in self.matches))


class MoveFinder:
    def __init__(
        self, old: Seen, new: Seen, degrees: Ints, noise_power: Floats, whitener: Floats, has_id: Flags
    ) -> None:
        """The degrees are by term, the power by frequency and component, and `has_id` by old unit."""
        self._old, self._new, self._whitener = old, new, whitener
        self._worths = (1 + degrees[:, None].astype(np.float32)) ** -0.5  # higher terms hold more noise
        self._weights = np.reciprocal(noise_power)
        self._new_errors, self._has_id = self._whitened(new.errors), has_id
        self._weights[BAND_FREQUENCIES:] = 0
        delays = range(-MOST_DELAY_FRAMES - 1, MOST_DELAY_FRAMES + 2)
        padded = np.pad(new.muaps, ((0, 0), (0, 0), (MOST_DELAY_FRAMES, MOST_DELAY_FRAMES), (0, 0)))
        self._new_by_delay = np.stack([self._whitened(padded, MOST_DELAY_FRAMES + each) for each in delays])

    def find(self) -> Relation:
        move, unmoved = Move(), self._pairing(Move(), FINE)
        for whitening, least_cosine in ROUNDS:
            pairing = self._pairing(move, whitening)
            if len(pairing.assigned(least_cosine)[0]) >= 2:
                move = self._fitted(move, pairing, least_cosine)
        fine, as_it_was = self._pairing(move, FINE), self._relation(Move(), unmoved, unmoved)
        if np.median(fine.cosines[fine.mutual] ** 2 - unmoved.cosines[fine.mutual] ** 2) < LEAST_MOVE:
            return as_it_was
        return max(as_it_was, self._relation(move, fine, unmoved), key=lambda each: each.merit)

    def _relation(self, move: Move, fine: Pairing, unmoved: Pairing) -> Relation:
        coarse = self._pairing(move, COARSE)
        matches = match_units(fine, coarse, unmoved, self._has_id)
        misfit = np.median([max(fine.cosines[each.old, each.new], 0.1) ** -2 - 1 for each in matches] or 0)
        misfit -= USUAL_MISFIT if move.mixings is None else 0.0
        return Relation(move, matches, coarse.cosines.max(axis=1).clip(max=1), max(float(misfit), 0.0))

    def energies(self, muaps: Floats) -> Floats:
        """(units, terms): as the variance of an error that would be as large."""
        return np.asarray(np.square(self._whitened(muaps)).mean(axis=2))

    def _whitened(self, muaps: Floats, delay: int = 0) -> Floats:
        extended = extended_muap(muaps, WAVEFORM_BEFORE + delay, np.array(FINDING_LAGS))
        return np.asarray(np.tensordot(extended, self._whitener, 1))

    def _pairing(self, move: Move, whitening: float) -> Pairing:
        """The energy of their noise is taken off, or a weak unit would seem unlike itself."""
        scales = self._worths * np.linalg.norm(self._whitener, axis=0) ** (whitening - 1)

        def normalised(waves: Floats, errors: Floats) -> Floats:
            """By delay. Where that leaves only the edge of a waveform in view, it must resemble nothing."""
            energies, noise = (np.square(each * scales).sum(axis=(-2, -1)) for each in (waves, errors))
            sizes = np.sqrt(np.maximum(energies - noise, LEAST_SIGNAL * energies.max(axis=0))) + 1e-20
            return np.asarray((waves * scales).reshape(*sizes.shape, -1) / sizes[..., None])

        old, errors = (self._whitened(move.of(each)) for each in self._old[:2])
        trials = normalised(old[None], errors) @ normalised(self._new_by_delay, self._new_errors).mT
        best = 1 + trials[1:-1].argmax(axis=0)
        late, peak = _top_of_parabola(
            *(np.take_along_axis(trials, best[None] + step, 0)[0] for step in (-1, 0, 1))
        )
        return Pairing(peak, best + late - MOST_DELAY_FRAMES - 1)

    def _aligned(self, pairing: Pairing, olds: Ints, news: Ints) -> Floats:
        """Those new waveforms, timed as the old."""
        frames = self._new.muaps.shape[2]
        advances = np.array([resampling(frames, 0, 0.0, -delay) for delay in pairing.delays[olds, news]])
        return np.asarray(advances[:, None] @ self._new.muaps[news])

    def _fitted(self, last: Move, pairing: Pairing, least_cosine: float) -> Move:
        olds, news = pairing.assigned(least_cosine)
        new, width = self._aligned(pairing, olds, news), self._new.muaps.shape[3]
        stretch = last.stretch + self._further_stretch(last.of(self._old.muaps)[olds], new)
        old = resampling(new.shape[2], WAVEFORM_BEFORE, stretch) @ self._old.muaps[olds]
        gain = np.median(np.linalg.norm(new[:, 0], axis=(1, 2)) / np.linalg.norm(old[:, 0], axis=(1, 2)))
        variances = self._old.variances[olds] + self._new.variances[news]
        # A large unit must not outweigh the others, for no mixing fits it to within its noise.
        variances += USUAL_MISFIT * self.energies(new)[:, :1, None] * np.eye(new.shape[1], dtype=np.float32)
        sums = {
            unit: MixingSums.of(
                gain * before, moments, np.tensordot(moments, after - gain * before, 1), self._weights
            )
            for unit, before, after, moments in zip(olds, old, new, np.linalg.inv(variances), strict=True)
        }
        whole = MixingSums(*(np.sum(each, axis=0) for each in zip(*sums.values(), strict=True)))
        mixings = np.tile(whole.mixing(self._weights, MIXING_SPREAD), (len(self._old.muaps), 1, 1))
        for unit, own in sums.items():
            mixings[unit] = MixingSums(*map(np.subtract, whole, own)).mixing(self._weights, MIXING_SPREAD)
        return Move(stretch, gain * mixings + (gain - 1) * np.eye(width, dtype=np.float32))

    def _further_stretch(self, old: Floats, new: Floats) -> float:
        """The median of each pair's least squares, with its size and its delay."""
        changes = size_delay_stretch(old[:, 0], WAVEFORM_BEFORE).reshape(3, len(old), -1).transpose(1, 2, 0)
        sizes: Doubles = np.linalg.pinv(changes.astype(np.float64)) @ new[:, 0].reshape(len(new), -1, 1)
        return float(np.median(sizes[:, 2] / sizes[:, 0]))


def _top_of_parabola(before: Floats, peak: Floats, after: Floats) -> tuple[Floats, Floats]:
    late = np.clip(0.5 * (after - before) / np.maximum(2 * peak - before - after, 1e-30), -0.5, 0.5)
    return late.astype(np.float32), np.asarray(peak + 0.25 * (after - before) * late, np.float32)
