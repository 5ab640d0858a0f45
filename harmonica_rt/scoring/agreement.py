"""How well two spike trains agree, within a tolerance and after one constant shift."""

from dataclasses import dataclass

import numpy as np

from harmonica_rt.arrays import Ints

TOLERANCE_S = 0.002
MAX_SHIFT_S = 0.04
DUPLICATE_RATE_OF_AGREEMENT = 0.3


@dataclass(frozen=True)
class Agreement:
    hits: int
    found: int
    true: int
    shift: int  # samples from a true spike to the found one

    @property
    def precision(self) -> float:
        return self.hits / max(self.found, 1)

    @property
    def recall(self) -> float:
        return self.hits / max(self.true, 1)

    @property
    def f1(self) -> float:
        return 2 * self.hits / max(self.found + self.true, 1)

    @property
    def rate_of_agreement(self) -> float:
        return self.hits / max(self.found + self.true - self.hits, 1)


def agreement(found: Ints, true: Ints, rate_hz: float) -> Agreement:
    """Compare two sorted trains at their best shift. Each spike counts at most once."""
    tolerance, max_shift = round(TOLERANCE_S * rate_hz), round(MAX_SHIFT_S * rate_hz)
    first = np.searchsorted(true, found - max_shift - tolerance)
    counts = np.searchsorted(true, found + max_shift + tolerance, "right") - first
    of_found = np.repeat(np.arange(len(found)), counts)
    if not len(of_found):
        return Agreement(0, len(found), len(true), 0)
    of_true = np.arange(len(of_found)) + np.repeat(first - np.cumsum(counts) + counts, counts)
    lags = found[of_found] - true[of_true]
    histogram = np.bincount(lags + max_shift + tolerance, minlength=2 * (max_shift + tolerance) + 1)
    within = np.convolve(histogram, np.ones(2 * tolerance + 1), "valid")
    tie_break = histogram[tolerance : len(histogram) - tolerance] / (len(lags) + 1)
    shift = int(np.argmax(within + tie_break)) - max_shift
    close = np.abs(lags - shift) <= tolerance
    hits = min(len(np.unique(of_found[close])), len(np.unique(of_true[close])))
    return Agreement(hits, len(found), len(true), shift)


def is_duplicate(train: Ints, other: Ints, rate_hz: float) -> bool:
    """Whether two trains are one unit, at any delay."""
    return agreement(train, other, rate_hz).rate_of_agreement >= DUPLICATE_RATE_OF_AGREEMENT
