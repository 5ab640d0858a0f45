"""Joins the halves of one unit that were found at different angles.

Where both fire they share their spikes, though over the whole recording they share too few to be duplicates.
"""

import numpy as np
import torch
from torch import Tensor

from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.trains import LONGEST_SHIFT_FRAMES, MATCH_FRAMES, Trains
from harmonica_calibrate.default.units.continuity import continuous_part
from harmonica_calibrate.numerics.peaks import window_maximum
from harmonica_rt.arrays import Ints

MERGING_PLAUSIBILITY = 5.5
POSE_BINS = 8
NEAR_FRAMES = 160  # a train fires there if it has a spike this near; about an interval
LEAST_SHARED_SPIKES = 8
SHARED_SHARE = 0.5  # of the spikes that either has near the other's
LEAST_ADDED_SHARE = 0.15  # of a train's spikes; a duplicate adds fewer


def merge_halves(trains: Trains, observed: Observations) -> Trains:
    """Each train takes in the later ones that are its other half. They are left empty."""
    if len(trains) < 2 or not observed.moves:
        return trains
    continuous = continuous_part(trains, observed)
    likely = (continuous.weights > 0.5) & (trains.plausibility > MERGING_PLAUSIBILITY)[:, None]
    spikes = [np.sort(each) for each in continuous.only_where(likely).likely_spikes()]
    bins = (observed.pose * POSE_BINS).long().clamp(max=POSE_BINS - 1).cpu().numpy()
    for first in range(len(spikes)):
        for second in range(first + 1, len(spikes)):
            if (shift := _shift_to_join(spikes[first], spikes[second], bins)) is not None:
                half = continuous[second : second + 1].shifted(shift, len(observed.usable))
                trains = _joined(trains, first, second, half, likely[first])
                spikes[first], spikes[second] = spikes[first][:0], spikes[second][:0]
    return trains


def _shift_to_join(first: Ints, second: Ints, bins: Ints) -> int | None:
    """`bins` are each frame's, along each axis of the pose."""
    if min(len(first), len(second)) < LEAST_SHARED_SPIKES:
        return None
    lags = lags_to_nearest(second, first)
    near, within = np.abs(lags) < NEAR_FRAMES, lags[np.abs(lags) <= LONGEST_SHIFT_FRAMES]
    if np.count_nonzero(~near) < LEAST_ADDED_SHARE * len(first) or len(within) < LEAST_SHARED_SPIKES:
        return None
    agreeing = np.abs(within[:, None] - within) <= MATCH_FRAMES
    shared = within[agreeing[agreeing.sum(axis=1).argmax()]]
    is_one = len(shared) >= max(LEAST_SHARED_SPIKES, SHARED_SHARE * np.count_nonzero(near))
    return round(float(shared.mean())) if is_one and _is_elsewhere(bins[second[~near]], bins[first]) else None


def _is_elsewhere(added: Ints, own: Ints) -> bool:
    """Spikes that are added at the train's own poses are another unit's, which fires at other times."""
    for added_bins, own_bins in zip(added.T, own.T, strict=True):
        counts, own_counts = (np.bincount(each, minlength=POSE_BINS) for each in (added_bins, own_bins))
        if counts[2 * own_counts < counts].sum() > len(added) / 2:
            return True
    return False


def lags_to_nearest(spikes: Ints, others: Ints) -> Ints:
    after = np.searchsorted(others, spikes).clip(1, len(others) - 1)
    early, late = others[after - 1] - spikes, others[after] - spikes
    return np.asarray(np.where(np.abs(early) < np.abs(late), early, late))


def _joined(trains: Trains, first: int, second: int, half: Trains, own: Tensor) -> Trains:
    is_gap = window_maximum(own.float(), 1) == 0
    columns = [each.clone() for each in trains.tensors]
    for column, other in zip(columns, half.tensors, strict=True):
        column[first, is_gap] = other[0, is_gap]
    return Trains(*columns).only_where((torch.arange(len(trains), device=own.device) != second)[:, None])
