"""Lets the first units say which terms and how many dimensions are worth fitting."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import normalize, one_hot

from harmonica_calibrate.default.features.basis import Basis
from harmonica_calibrate.default.features.folds import FOLDS, fold_of
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.units.trains import Trains

WITNESSES = 12  # units
LEAST_TERM_ENERGY = 0.007  # as a share of the constant's
STANDARD_ERRORS = 2.5  # by which a term must pass that
MOST_TERMS = 10
KEPT_ENERGY = 0.95
LEAST_DIMENSIONS = 256


def choose_complexity(observed: Observations, candidates: Basis, space: Space, units: Trains) -> Observations:
    """Terms are added one at a time, each for what it explains of the waveforms beyond those before it."""
    units = units[:WITNESSES]
    slots = units.weights.topk(int((units.weights > 0.5).sum(1).max()), dim=1).indices
    frames, likely = units.frames.gather(1, slots), (units.weights.gather(1, slots) > 0.5)[..., None]
    fit = _Stepwise(
        space.at(frames), candidates.frames[frames], likely, one_hot(fold_of(frames), FOLDS).float()
    )
    chosen, by_dimension = [0], fit.take(0)
    constant, degrees = by_dimension.sum(1, keepdim=True), by_dimension.new_tensor(candidates.degrees)
    while len(chosen) < MOST_TERMS:
        energies, errors = fit.promise()
        error = (errors / constant).square().sum().sqrt() / len(units)
        margins = (energies / constant).mean(0) - STANDARD_ERRORS * error - LEAST_TERM_ENERGY
        margins[chosen] = 0
        if not margins.max() > 0:
            break
        chosen.append(int((margins / degrees.clamp(min=1)).argmax()))
        by_dimension = by_dimension + fit.take(chosen[-1])
    reached = (by_dimension / by_dimension.sum(1, keepdim=True)).mean(0).cumsum(0)
    dimensions = max(int((reached < KEPT_ENERGY).sum()), LEAST_DIMENSIONS)
    return replace(observed, basis=candidates.only(sorted(chosen)), dimensions=dimensions)


class _Stepwise:
    """Regresses each unit's whitened spikes on terms. A term's energy is what one fold's fit of it has in
    common with the other folds', so it is 0 on average for a term that explains nothing.
    """

    def __init__(self, waves: Tensor, terms: Tensor, likely: Tensor, folds: Tensor) -> None:
        """Each is (units, spikes, values)."""
        self._waves, self._terms, self._folds = waves * likely, terms * likely, folds
        self._counts, self._taken = likely.sum(1, keepdim=True), terms[..., :0]

    def take(self, term: int) -> Tensor:
        """Remove a term's fit, and return its energy, (units, dimensions)."""
        direction = normalize(self._terms[:, :, term, None], dim=1)
        energy = self._energies(direction)[:, 0]
        self._waves = self._waves - direction @ (direction.mT @ self._waves)
        self._terms = self._terms - direction @ (direction.mT @ self._terms)
        self._taken = torch.cat([self._taken, direction], dim=2)
        return energy

    def promise(self) -> tuple[Tensor, Tensor]:
        """The energy of each term, (units, terms), and its standard error, (units, 1)."""
        # A term that the taken ones all but contain has nothing new to say.
        new = self._terms / (self._terms.square().sum(1, keepdim=True) + 0.02 * self._counts).sqrt()
        return self._energies(new).sum(2), (2 * self._noise().square().sum(2)).sqrt()

    def _noise(self) -> Tensor:
        return self._waves.square().sum(1, keepdim=True) / (self._counts - self._taken.shape[2]).clamp(min=1)

    def _energies(self, terms: Tensor) -> Tensor:
        by_fold = torch.einsum("usb,usf->ufbs", terms, self._folds)
        fits = by_fold @ self._waves[:, None]
        # Removing the taken terms has tied the folds' noise together by this much.
        ties = (by_fold @ self._taken[:, None]).square().sum((1, 3))[..., None] * self._noise()
        return fits.sum(1).square() - fits.square().sum(1) - ties
