"""Corrects a guessed pose by the spikes of the units so far, which do not depend on the effort.

A pose that is off by d leaves d times the waveform's slope D in the whitened residual r of each spike. So

    d(t) = sum of D'r / (sum of D'D + a prior), over the spikes around t
"""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn.functional import conv1d, interpolate

from harmonica_calibrate.default.features.folds import FOLDS, fold_of
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.units.own_spikes import OwnSpikes
from harmonica_calibrate.default.units.trains import SLOT_FRAMES
from harmonica_rt.templates.filters import PEELED_SHARE

WINDOW_SLOTS = 15  # of a Hann window; about a quarter of a second
SPIKES_AT_ONCE = 2048
USUAL_ERROR = 0.1  # of the guess, as a share of its range


def refined_pose(observed: Observations, own: OwnSpikes) -> Observations:
    """Only a pose of one dimension is corrected."""
    if observed.guessed_pose is None or len(observed.axes) != 1:
        return observed
    space, table = own.space, observed.basis.table
    trains = own.waveforms.trains.shifted(own.shifts, space.length)
    shapes = own.waveforms.extended(space.lags, own.shifts, slice(FOLDS)) @ space.whitener / PEELED_SHARE
    slope_table = table.diff(dim=0) * (len(table) - 1)
    sums = table.new_zeros(space.length // SLOT_FRAMES, 2)
    for spikes in (trains.weights > 0.5).nonzero().split(SPIKES_AT_ONCE):
        frames = trains.frames[spikes[:, 0], spikes[:, 1]]
        their = shapes[fold_of(frames), spikes[:, 0]]
        steps = (observed.places[frames, 0] * len(slope_table)).long().clamp(max=len(slope_table) - 1)
        slopes = _at(slope_table[steps], their)
        left = space.at(frames) - (1 - PEELED_SHARE) * _at(observed.basis.frames[frames], their)
        sums.index_add_(0, frames // SLOT_FRAMES, torch.stack([slopes * left, slopes * slopes], 1).sum(2))
    window = torch.hann_window(WINDOW_SLOTS, periodic=False, device=sums.device)
    pull, weight = conv1d(sums.T[:, None], window[None, None], padding="same")
    error = interpolate((pull / (weight + USUAL_ERROR**-2))[None], scale_factor=SLOT_FRAMES, mode="linear")
    places = (observed.places + error[0].T).clamp(0, 1)
    return replace(observed, places=places, basis=observed.basis.at(places))


def _at(terms: Tensor, shapes: Tensor) -> Tensor:
    return (terms[:, None] @ shapes)[:, 0]
