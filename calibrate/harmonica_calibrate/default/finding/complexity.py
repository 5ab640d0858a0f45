"""Chooses the terms and the number of dimensions, by the waveforms of the first units."""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import normalize, one_hot

from harmonica_calibrate.default.features.basis import Basis
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.finding.angle_check import check_angle
from harmonica_calibrate.default.folds import FOLDS, fold_of
from harmonica_calibrate.default.trains import Trains

REFERENCE_UNITS = 12
LEAST_TERM_ENERGY = 0.007  # as a share of the constant's
STANDARD_ERRORS = 2.5  # by which a term must pass that
UNIT_SPREAD = 0.05  # of a term's share; a unit whose error is far greater has little say
LEAST_POSE_ENERGY = 0.05  # of all the terms of a guessed axis
LEAST_NOVELTY = 0.12  # of a second axis
MOST_TERMS = 7  # more would fit the path that two or three angles took in calibration, and no other
KEPT_ENERGY = 0.95
LEAST_DIMENSIONS = 256


def choose_complexity(observed: Observations, units: Trains) -> Observations:
    candidates, is_guessed = observed.possible_terms, observed.guessed_pose is not None
    units = units[:REFERENCE_UNITS]
    slots = units.weights.topk(int((units.weights > 0.5).sum(1).max()), dim=1).indices
    frames, likely = units.frames.gather(1, slots), (units.weights.gather(1, slots) > 0.5)[..., None]
    spikes = (
        observed.whitened_at(frames),
        candidates.frames[frames],
        likely,
        one_hot(fold_of(frames), FOLDS).float(),
    )
    is_second = [is_guessed and orders[1] > 0 for orders in candidates.orders]
    fit = _Stepwise(*spikes)
    fit.add_terms(candidates.degrees, barred=is_second)
    if any(is_second) and fit.novelty(is_second.index(True)) > LEAST_NOVELTY:
        fit.add_terms(candidates.degrees, barred=[False] * len(is_second))
    shares = _without_faint_axes(fit.shares, candidates) if is_guessed else fit.shares
    reached = (fit.by_dimension / fit.by_dimension.sum(1, keepdim=True)).mean(0).cumsum(0)
    dimensions = max(int((reached < KEPT_ENERGY).sum()), min(LEAST_DIMENSIONS, observed.dimensions))
    return replace(
        observed.following(sorted(shares)).narrowed(dimensions),
        waveform_change=sum(shares.values()) - 1,
        angle_check=observed.angle_check or check_angle(observed, units),
    )


def _without_faint_axes(shares: dict[int, float], candidates: Basis) -> dict[int, float]:
    """A guessed axis must explain more than a measured one, since the decoder will have to estimate it."""
    for axis in reversed(range(len(candidates.orders[0]))):
        others = {term: share for term, share in shares.items() if not candidates.orders[term][axis]}
        if sum(shares.values()) - sum(others.values()) < LEAST_POSE_ENERGY:
            shares = others
    return shares


class _Stepwise:
    """Regresses each unit's whitened spikes on terms. A term's energy is what one fold's fit of it has in
    common with the other folds', so it is 0 on average for a term that explains nothing.
    """

    def __init__(self, waves: Tensor, terms: Tensor, likely: Tensor, folds: Tensor) -> None:
        """Each is (units, spikes, values)."""
        self._waves, self._terms, self._folds = waves * likely, terms * likely, folds
        self._counts, self._taken = likely.sum(1, keepdim=True), terms[..., :0]
        self._fits = waves[:, :0]
        self.by_dimension = self._take(0)  # (units, dimensions): the energy of the terms so far
        self.shares = {0: 1.0}  # by term: its energy over the constant's
        self._constant = self.by_dimension.sum(1, keepdim=True)

    def add_terms(self, degrees: tuple[int, ...], barred: list[bool]) -> None:
        """One at a time, each for what it explains of the waveforms beyond those before it."""
        while len(self.shares) < MOST_TERMS:
            energies, errors = self._expected_energies()
            weights = normalize(1 / ((errors / self._constant).square() + UNIT_SPREAD**2), p=1, dim=0)
            error = (weights * errors / self._constant).norm()
            margins = (
                (weights * energies / self._constant).sum(0) - STANDARD_ERRORS * error - LEAST_TERM_ENERGY
            )
            margins[[term for term, is_barred in enumerate(barred) if is_barred or term in self.shares]] = 0
            if not margins.max() > 0:
                return
            term = int((margins / margins.new_tensor(degrees).clamp(min=1)).argmax())
            energy = self._take(term)
            self.by_dimension += energy
            self.shares[term] = float((energy.sum(1, keepdim=True) / self._constant).median())

    def novelty(self, term: int) -> float:
        """A term's share outside the span of the waveforms so far. An error of the pose stays inside it."""
        span = torch.linalg.qr(self._fits.mT).Q
        waves = self._waves - self._waves @ span @ span.mT
        energies = self._energies(normalize(self._terms[:, :, term, None], dim=1), waves).sum(2)
        return float((energies / self._constant).median())

    def _take(self, term: int) -> Tensor:
        """Remove a term's fit, and return its energy, (units, dimensions)."""
        direction = normalize(self._terms[:, :, term, None], dim=1)
        energy = self._energies(direction, self._waves)[:, 0]
        fitted = direction.mT @ self._waves
        self._waves, self._fits = self._waves - direction @ fitted, torch.cat([self._fits, fitted], dim=1)
        self._terms = self._terms - direction @ (direction.mT @ self._terms)
        self._taken = torch.cat([self._taken, direction], dim=2)
        return energy

    def _expected_energies(self) -> tuple[Tensor, Tensor]:
        """The energy of each term, (units, terms), and its standard error, (units, 1)."""
        # A term that the taken ones all but contain adds nothing.
        new = self._terms / (self._terms.square().sum(1, keepdim=True) + 0.02 * self._counts).sqrt()
        return self._energies(new, self._waves).sum(2), (2 * self._noise().square().sum(2)).sqrt()

    def _noise(self) -> Tensor:
        return self._waves.square().sum(1, keepdim=True) / (self._counts - self._taken.shape[2]).clamp(min=1)

    def _energies(self, terms: Tensor, waves: Tensor) -> Tensor:
        by_fold = torch.einsum("usb,usf->ufbs", terms, self._folds)
        fits = torch.unflatten(by_fold.flatten(1, 2) @ waves, 1, (FOLDS, -1))
        # Removing the taken terms has tied the folds' noise together by this much.
        ties = (by_fold @ self._taken[:, None]).square().sum((1, 3))[..., None] * self._noise()
        return fits.sum(1).square() - fits.square().sum(1) - ties
