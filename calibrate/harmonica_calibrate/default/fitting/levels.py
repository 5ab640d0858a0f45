"""Sets a unit's live detector from its held-out source."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from harmonica_calibrate.default.features.curves import fit_curves, positive_curves
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.units.intervals import REFRACTORY_FRAMES, rhythm_of, spread_of
from harmonica_calibrate.default.units.trains import SLOT_FRAMES, Trains, at_slots
from harmonica_calibrate.numerics.tables import as_table, to_host
from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.decoding.stages.detection import detect, make_detection
from harmonica_rt.model import Detector, Rhythm

CONFIRM_FRAMES = 2
PULSE_FRAMES = 4  # on either side of a peak
FRAMES_AT_ONCE = 1 << 15
TAIL = 0.1  # of a spike's height, added to the noise: cross-talk has heavier tails than a Gaussian
LEAST_SPREAD, SPREAD_MARGIN = 0.2, 0.04  # live effort varies more than a calibration's


@dataclass(frozen=True, eq=False)
class Levels:
    heights: Tensor  # (units, terms): a spike's height as a function of the condition
    noise: Tensor  # (units, terms): the variance between spikes, once they are scaled to 1
    clarity: Tensor  # (units,): height over noise
    middles: Tensor  # (units,): where noise ends and spikes begin, as a share of the height
    intervals: Tensor  # (units,)
    spreads: Tensor  # (units,)

    def curves(self, basis: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Height, threshold and sharpness, each (units, rows of `basis`), from two Gaussians' odds."""
        variance = positive_curves(self.noise, basis)
        threshold = self.middles[:, None] + variance * (self.intervals[:, None] / 2).log()
        return positive_curves(self.heights, basis), threshold, 1 / (variance + TAIL**2)

    def raised(self, by: Tensor | float) -> "Levels":
        return replace(self, middles=self.middles + by)

    def detectors(self, observed: Observations) -> list[Detector]:
        tables = zip(
            *([as_table(row, observed.axes) for row in each] for each in self.curves(observed.basis.table)),
            strict=True,
        )
        return [
            Detector(
                height, threshold, REFRACTORY_FRAMES, CONFIRM_FRAMES, 0, rhythm=Rhythm(sharpness, *rhythm)
            )
            for (height, threshold, sharpness), *rhythm in zip(
                tables, self.intervals.tolist(), self.spreads.tolist(), strict=True
            )
        ]

    def trial(
        self, sources: Tensor, observed: Observations
    ) -> Callable[[Doubles | float], tuple[Floats, Floats]]:
        """A function that gives the live detector's own scores and shares, with the thresholds raised."""
        readings = np.empty((3, *sources.shape[::-1]), np.float32)
        for first in range(0, sources.shape[1], FRAMES_AT_ONCE):
            some = slice(first, first + FRAMES_AT_ONCE)
            height, threshold, sharpness = self.curves(observed.basis.frames[some])
            readings[:, some] = to_host(torch.stack([sources[:, some] / height, threshold, sharpness]).mT)
        thresholds, no_energy = readings[1].copy(), np.zeros(readings.shape[1], np.float32)
        detectors = self.detectors(observed)

        def detect_raised(by: Doubles | float) -> tuple[Floats, Floats]:
            np.add(thresholds, np.float32(by), out=readings[1])
            return detect(make_detection(detectors), readings, no_energy, 0)

        return detect_raised


def quiet_frames(trains: Trains, observed: Observations) -> Tensor:
    """(units, frames): the usable ones that are in no spike's pulse."""
    pulses = _around(trains, PULSE_FRAMES, len(observed.usable))
    busy = trains.weights.new_zeros(len(trains), len(observed.usable))
    busy.scatter_add_(1, pulses.flatten(1), trains.weights.repeat_interleave(pulses.shape[2], 1))
    return (busy < 0.2) & observed.usable


def spike_heights(sources: Tensor, trains: Trains) -> Tensor:
    """(units, slots)"""
    tops = sources.gather(1, _around(trains, 1, sources.shape[1]).flatten(1))
    return (tops.view_as(trains.shares) * trains.shares).sum(2)


def _around(trains: Trains, reach: int, length: int) -> Tensor:
    steps = torch.arange(-reach, reach + 1, device=trains.frames.device)
    return (trains.frames[..., None] + steps).clamp(0, length - 1)


def measure_levels(sources: Tensor, trains: Trains, quiet: Tensor, basis: Tensor) -> Levels:
    """`trains` are timed as the sources' peaks."""
    heights = fit_curves(spike_heights(sources, trains), trains.weights, basis[trains.frames], 10.0)
    quiet = quiet.unflatten(1, (-1, SLOT_FRAMES))
    squares = (sources / positive_curves(heights, basis)).square_().view_as(quiet).mul_(quiet).sum(2)
    counts = quiet.sum(2).float()
    noise = fit_curves(squares / counts.clamp(min=1), counts, at_slots(basis), 100.0)
    clarity = (counts.sum(1) / squares.sum(1)).sqrt().where(heights[:, 0] > 0, 0).nan_to_num(0)

    intervals, timeliness = rhythm_of(trains.frames, trains.weights > 0.5)
    spreads = (spread_of(timeliness) + SPREAD_MARGIN).clamp(LEAST_SPREAD, 1.0)
    return Levels(heights, noise, clarity, torch.full_like(clarity, 0.5), intervals, spreads)
