"""A whole trial as one signal of even power, and its bands of like effort.

The signal and the basis are both divided by the signal's slow amplitude. A regression then weighs each spike
by the inverse of the noise around it, and the waveforms keep their true size.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from torch import Tensor

from harmonica_calibrate.contracts import Signal
from harmonica_calibrate.default.features.basis import Basis, Orders
from harmonica_calibrate.default.features.observations import READING_LAGS, Observations, faded, observe
from harmonica_calibrate.default.folds import FOLDS, SEGMENT_FRAMES, pad_to_folds
from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.default.units.waveforms import Waveforms
from harmonica_calibrate.numerics.extension import lagged_products
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_rt.arrays import Doubles, Flags, Floats
from harmonica_rt.templates.filters import filter_ridge

CYCLE_FRAMES = FOLDS * SEGMENT_FRAMES
SMOOTHING_FRAMES = 400
BAND_CYCLES, MOST_BANDS = 18, 10  # a covariance needs some 5 s
LEAST_EFFORT = 0.01


@dataclass(frozen=True, eq=False)
class Band:
    """Whole cycles of the folds, joined end to end."""

    rows: Tensor  # of the trial's frames: its own, and a cycle on either side of each run
    own: Tensor  # the places of its own among those
    is_joint: Tensor  # by row: where a run begins
    ridge: float  # of its filters


@dataclass(frozen=True, eq=False)
class EvenTrial:
    observed: Observations
    scales: Tensor  # (frames, 1): by which the signal and the basis were multiplied
    terms: Tensor  # the basis as it was
    efforts: Doubles  # by frame: the amplitude, as a share of the highest
    bands: list[Band]

    @property
    def length(self) -> int:
        return len(self.scales)

    def mean_waveforms(self, waveforms: Waveforms, trains: Trains) -> Waveforms:
        """Each unit's, over its spikes, as one term."""
        means = (
            trains.weights[:, None] @ self.terms[trains.frames] / trains.counts.clamp(min=1)[:, None, None]
        )
        return replace(
            waveforms.whole, shapes=torch.einsum("uoa,uatc->uotc", means, waveforms.shapes[-1])[None]
        )


def even_trial(signal: Signal, orders: Sequence[Orders]) -> EvenTrial:
    """Waveforms follow these terms of the signal's places, and the effort."""
    usable = signal.usable.cpu().numpy()
    amplitudes = np.sqrt(_smoothed(to_host(signal.emg.square().mean(1)), usable))
    efforts = (amplitudes / amplitudes.max()).clip(LEAST_EFFORT)
    scales = signal.emg.new_tensor(1 / efforts)[:, None]
    observed = observe(replace(signal, emg=signal.emg * scales, axes=(), places=signal.places[:, :0]))
    places = pad_to_folds(torch.cat([signal.places, 1 / scales], dim=1))
    terms = [*((*each, 0) for each in orders), (*[0] * signal.places.shape[1], 1)]
    basis, scales = Basis.of(terms, places, places[:0]), pad_to_folds(scales)
    observed = replace(observed, basis=replace(basis, frames=basis.frames * scales))
    return EvenTrial(observed, scales, basis.frames, efforts, _bands(efforts, usable, observed))


def _smoothed(values: Floats, usable: Flags) -> Doubles:
    sums, weights = gaussian_filter1d(np.array([values * usable, usable], np.float64), SMOOTHING_FRAMES)
    return np.asarray(
        np.interp(range(len(values)), np.flatnonzero(usable), (sums / (weights + 1e-9))[usable])
    )


def _bands(efforts: Doubles, usable: Flags, observed: Observations) -> list[Band]:
    """They share the usable frames evenly."""
    starts = np.arange(0, len(efforts), CYCLE_FRAMES)
    order, amounts = np.argsort(np.maximum.reduceat(efforts, starts)), np.add.reduceat(1.0 * usable, starts)
    count = int(np.clip(amounts.sum() / CYCLE_FRAMES // BAND_CYCLES, 1, MOST_BANDS))
    numbers = np.empty(len(starts), int)
    numbers[order] = np.minimum(count * amounts[order].cumsum() / amounts.sum(), count - 1)
    bands = []
    for is_own in (numbers == each for each in range(count)):
        cycles = np.flatnonzero(maximum_filter1d(is_own, 3))
        rows = (CYCLE_FRAMES * cycles[:, None] + np.arange(CYCLE_FRAMES)).ravel()
        parts = rows, np.flatnonzero(is_own[rows // CYCLE_FRAMES]), np.diff(rows, prepend=-2) > 1
        taken, own, is_joint = (torch.as_tensor(each, device=observed.gain.device) for each in parts)
        lagged = lagged_products(faded(observed.components[taken], ~is_joint), READING_LAGS)
        bands.append(Band(taken, own, is_joint, filter_ridge(to_host(lagged / observed.usable[taken].sum()))))
    return bands
