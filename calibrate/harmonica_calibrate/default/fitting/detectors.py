"""Sets a unit's live detector from its held-out source."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from harmonica_calibrate.default.features.curves import fit_curves, positive_curves
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.trains import SLOT_FRAMES, Trains, at_slots
from harmonica_calibrate.default.units.intervals import REFRACTORY_FRAMES, rhythm_of, spread_of
from harmonica_calibrate.numerics.transfers import all_to_host, to_host
from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.decoding.whole_arrays import detect
from harmonica_rt.model import Detector, Rhythm
from harmonica_rt.templates.thresholds import sharpness, threshold_rise

CONFIRM_FRAMES = 2
LEAST_LOG_ODDS = -3.0  # timing seldom makes a lower peak a spike
PULSE_REACH_FRAMES = 4  # on either side of a peak
FRAMES_AT_ONCE = 1 << 15
LEAST_SPREAD, SPREAD_MARGIN = 0.2, 0.04  # live effort varies more than a calibration's


@dataclass(frozen=True, eq=False)
class SourceMeasures:
    heights: Tensor  # (units, terms): a spike's height as a function of the condition
    noise: Tensor  # (units, terms): the variance between spikes, once they are scaled to 1
    clarity: Tensor  # (units,): height over noise
    intervals: Doubles  # (units,)
    spreads: Doubles  # (units,)

    def detectors(self, observed: Observations, raised_by: Doubles | float = 0.0) -> list[Detector]:
        shape = len(self.intervals), *(axis.points for axis in observed.axes)
        heights, thresholds, variances = self._curves(observed.basis.table)
        thresholds += np.reshape(raised_by, (-1, 1))
        height, threshold = heights.reshape(shape), thresholds.reshape(shape)
        variance = variances.astype(np.float64).reshape(shape)
        rhythms = [
            Rhythm(variance[u, ...], self.intervals[u], self.spreads[u], LEAST_LOG_ODDS)
            for u in range(len(height))
        ]
        return [
            Detector(height[u, ...], threshold[u, ...], REFRACTORY_FRAMES, CONFIRM_FRAMES, rhythm)
            for u, rhythm in enumerate(rhythms)
        ]

    def trial(
        self, sources: Tensor, observed: Observations
    ) -> Callable[[Doubles | float], tuple[Floats, Floats]]:
        """A function that gives the live detector's own scores and shares, with the thresholds raised."""
        readings = np.empty((3, *sources.shape[::-1]), np.float32)
        for first in range(0, sources.shape[1], FRAMES_AT_ONCE):
            some = slice(first, first + FRAMES_AT_ONCE)
            heights, thresholds, variances = self._curves(observed.basis.frames[some])
            readings[0, some] = (to_host(sources[:, some]) / heights).T
            readings[1, some] = thresholds.T
            readings[2, some] = sharpness(variances).T
        thresholds = readings[1].copy()
        detectors = self.detectors(observed)

        def detect_raised(by: Doubles | float) -> tuple[Floats, Floats]:
            np.add(thresholds, np.float32(by), out=readings[1])
            return detect(detectors, readings)

        return detect_raised

    def _curves(self, basis: Tensor) -> tuple[Floats, Floats, Floats]:
        """The height, the threshold and the noise's variance, each (units, rows of `basis`)."""
        heights, variances = all_to_host(
            *(positive_curves(each, basis) for each in (self.heights, self.noise))
        )
        thresholds = 0.5 + threshold_rise(variances, self.intervals[:, None])
        return heights, thresholds.astype(np.float32), variances


def quiet_frames(trains: Trains, observed: Observations) -> Tensor:
    """(units, frames): the usable ones that are in no spike's pulse."""
    pulses = _around(trains, PULSE_REACH_FRAMES, len(observed.usable))
    busy = trains.weights.new_zeros(len(trains), len(observed.usable))
    busy.scatter_add_(1, pulses.flatten(1), trains.weights.repeat_interleave(pulses.shape[2], 1))
    return (busy < 0.2) & observed.usable


def spike_heights(sources: Tensor, trains: Trains) -> Tensor:
    """(units, slots)"""
    tops = sources.gather(1, _around(trains, 1, sources.shape[1]).flatten(1))
    return (tops.view_as(trains.shares) * trains.shares).sum(2)


def height_curves(sources: Tensor, trains: Trains, basis: Tensor) -> Tensor:
    """(units, terms)"""
    return fit_curves(spike_heights(sources, trains), trains.weights, basis[trains.frames], 10.0)


def _around(trains: Trains, reach: int, length: int) -> Tensor:
    steps = torch.arange(-reach, reach + 1, device=trains.frames.device)
    return (trains.frames[..., None] + steps).clamp(0, length - 1)


def measure_sources(sources: Tensor, trains: Trains, quiet: Tensor, basis: Tensor) -> SourceMeasures:
    """`trains` are timed as the sources' peaks."""
    heights = height_curves(sources, trains, basis)
    quiet = quiet.unflatten(1, (-1, SLOT_FRAMES))
    squares = (sources / positive_curves(heights, basis)).square_().view_as(quiet).mul_(quiet).sum(2)
    counts = quiet.sum(2).float()
    noise = fit_curves(squares / counts.clamp(min=1), counts, at_slots(basis), 100.0)
    clarity = (counts.sum(1) / squares.sum(1)).sqrt().where(heights[:, 0] > 0, 0).nan_to_num(0)

    intervals, timeliness = rhythm_of(trains.frames, trains.weights > 0.5)
    spreads = (spread_of(timeliness) + SPREAD_MARGIN).clamp(LEAST_SPREAD, 1.0)
    return SourceMeasures(heights, noise, clarity, *all_to_host(intervals.double(), spreads.double()))
