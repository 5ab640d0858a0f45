"""Estimates each live unit's F1, from its held-out spikes and the trains that discovery found."""

import numpy as np

from harmonica_calibrate.contracts import QUALITY_BINS
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.default.units.continuity import continuity_of, continuous_part
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_rt.arrays import Doubles, Floats, Ints

TOLERANCE_FRAMES = 4
LEAST_SPIKES_IN_BIN = 8


class Reference:
    """Discovery's spikes are uncertain too, so each counts by its chance, and a match by continuity."""

    def __init__(self, trains: Trains, observed: Observations, bins: Ints, purities: Doubles) -> None:
        """`purities` say how much of each train is one unit."""
        self.continuous = continuous_part(trains, observed)
        self._frames, self._bins = trains.frames.cpu().numpy(), bins
        self._chances, self._continuity = to_host(trains.weights), to_host(continuity_of(trains, observed))
        self._continuity *= purities[:, None]

    def expected_f1(self, scores: Floats, units: Ints, delay: int) -> tuple[Doubles, Doubles]:
        """(units,) overall and (units, bins), of detectors that report these units `delay` frames late."""
        hits, spikes = np.zeros((2, len(units), QUALITY_BINS))
        for column, unit in enumerate(units):
            found, due = np.flatnonzero(scores[:, column]), self._frames[unit] + delay
            nearest = np.append(found, np.iinfo(np.int64).max)[np.searchsorted(found, due - TOLERANCE_FRAMES)]
            bins, chances = self._bins[self._frames[unit]], self._chances[unit]
            matched = self._continuity[unit] * (nearest <= due + TOLERANCE_FRAMES)
            hits[column] = np.bincount(bins, chances * matched, QUALITY_BINS)
            spikes[column] = np.bincount(bins, chances, QUALITY_BINS) + np.bincount(
                self._bins[found], None, QUALITY_BINS
            )
        by_bin = np.where(spikes >= 2 * LEAST_SPIKES_IN_BIN, 2 * hits / np.maximum(spikes, 1), np.nan)
        return 2 * hits.sum(1) / np.maximum(spikes.sum(1), 1), np.minimum(by_bin, 1)
