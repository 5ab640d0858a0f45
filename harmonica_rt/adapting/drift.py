"""What fatigue and creep do to all of a grid's units alike, so that one level of effort can tell the others.

Fatigue draws every MUAP out in time. A grid that creeps mixes its channels, A -> A (I + M), and a step of
least squares for M, from the changes dA that units have learnt for themselves, is

    dM = (sum A'A + ridge)^-1 sum A' dA
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Floats

DRIFT_RIDGE = 0.3  # of the mean of A'A's diagonal; fainter directions of a MUAP are mostly its error


class Drift(NamedTuple):
    """Small drifts add up."""

    stretch: float  # the logarithm of the factor by which MUAPs have become quicker
    mixing: Floats  # M, between channels or between a level's components

    def plus(self, other: "Drift", factor: float = 1.0) -> "Drift":
        return Drift(self.stretch + factor * other.stretch, self.mixing + np.float32(factor) * other.mixing)

    def through(self, spatial: Floats) -> "Drift":
        """From channels to components, or back with the transpose."""
        return Drift(self.stretch, spatial.T @ self.mixing @ spatial)


def no_drift(width: int) -> Drift:
    return Drift(0.0, np.zeros((width, width), np.float32))


def shared_mixing(muaps: Sequence[Floats], changes: Sequence[Floats]) -> Floats:
    """Every MUAP counts alike, whatever its size."""
    width, sizes = muaps[0].shape[-1], [np.linalg.norm(each) + 1e-20 for each in muaps]
    before, change = (
        np.concatenate([each.reshape(-1, width) / size for each, size in zip(waves, sizes, strict=True)])
        for waves in (muaps, changes)
    )
    gram = before.T @ before
    gram += DRIFT_RIDGE * (gram.diagonal().mean() + 1e-20) * np.eye(width, dtype=np.float32)
    return np.asarray(np.linalg.solve(gram, before.T @ change), np.float32)
