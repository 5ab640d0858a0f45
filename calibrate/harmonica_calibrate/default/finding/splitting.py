"""Splits trains that hold several similar units.

What a train's one waveform leaves of its spikes is clustered. The timing, which took no part in that, then
judges each way of splitting: one unit's train loses timely spikes when it is cut, and a mixed one gains them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch
from scipy.cluster.vq import kmeans, vq
from scipy.linalg import eigh
from torch import Tensor

from harmonica_calibrate.default.trains import NO_FRAME, Trains
from harmonica_calibrate.default.units.intervals import rhythm_of
from harmonica_calibrate.default.units.pairs import left_at_each, purities
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_rt.arrays import Flags, Floats
from harmonica_rt.templates.intervals import short_intervals

IRREGULAR = 0.8
LEAST_SPLIT_SPIKES, LEAST_PART = 40, 30
# Each way to split is a number of clusters, and of the main directions that they are sought in.
SPLITS = ((2, 1), (2, 4), (3, 2), (3, 4), (4, 4))
SIZES = (1, *(count for count, _ in SPLITS))  # with the whole train first
LEAST_CLOSE_PAIRS = 0.06  # for each spike of the smaller of two parts
LEAST_SPLIT_GAIN = 1.04  # in timely spikes


def split_mixed(trains: Trains, left_at: Callable[[Tensor], Tensor]) -> Trains:
    """A part of few spikes is dropped, so that this also removes a few spikes of other units.

    `left_at` gives the whitened residual at some frames.
    """
    irregular = (trains.regularity < IRREGULAR).nonzero()[:, 0]
    frames, is_impure = trains[irregular].likely_frames(), purities(trains[irregular], left_at) < 1
    is_tried = is_impure & (np.count_nonzero(frames != NO_FRAME, axis=1) >= LEAST_SPLIT_SPIKES)
    if not is_tried.any():
        return trains
    tried = irregular[irregular.new_tensor(np.flatnonzero(is_tried))]
    is_spike, spikes = frames[is_tried] != NO_FRAME, [each[each != NO_FRAME] for each in frames[is_tried]]
    clusters = np.zeros((len(tried), sum(SIZES), frames.shape[1]), bool)
    for unit, left in enumerate(left_at_each(spikes, left_at, trains)):
        clusters[unit][:, is_spike[unit]] = _clusters(left, short_intervals(spikes[unit]))
    chosen = torch.as_tensor(clusters, device=tried.device).flatten(0, 1)
    owners = tried[:, None].expand(-1, sum(SIZES)).flatten()
    timeliness = rhythm_of(trains.frames[owners], chosen)[1]
    timely = to_host(timeliness.nansum(1)).reshape(len(tried), -1)
    is_kept = np.array(list(map(_best_parts, timely, clusters.sum(axis=2) >= LEAST_PART)))
    rows = tried.new_tensor(np.flatnonzero(is_kept))
    parts = replace(trains[owners[rows]], timeliness=timeliness[rows]).only_where(chosen[rows])
    is_whole = torch.ones_like(trains.counts, dtype=torch.bool).index_fill_(0, owners[rows], False)
    return trains[is_whole] + parts


def _best_parts(timely: Floats, is_part: Flags) -> Flags:
    """Of a train's clusters, those of its best split, or none if it is best left whole."""
    splits = np.repeat(np.arange(len(SIZES)), SIZES)
    totals = np.bincount(splits, timely * is_part)
    return np.asarray(is_part & (splits == totals.argmax()) & (totals.max() > LEAST_SPLIT_GAIN * totals[0]))


def _clusters(left: Floats, is_short: Flags) -> Flags:
    """(clusters, spikes): all spikes in the first row, and then each split's clusters."""
    left = left - left.mean(axis=0)
    left /= np.linalg.norm(left, axis=1, keepdims=True) + 1e-12
    powers, directions = eigh(left @ left.T, subset_by_index=(len(left) - 4, len(left) - 1))
    places = (directions * np.sqrt(powers.clip(0)))[:, ::-1]
    rows = [np.ones((1, len(left)), bool)]
    for count, width in SPLITS:
        centres = kmeans(places[:, :width], count, 3, seed=0)[0]
        members = vq(places[:, :width], centres)[0] == np.arange(count)[:, None]
        rows.append(members & _fire_together(members, is_short))
    return np.concatenate(rows)


def _fire_together(members: Flags, is_short: Flags) -> bool:
    """Two units fire in close pairs, and one that changes with the pose or the effort does not."""
    parts = members[members.sum(axis=1) >= LEAST_PART].astype(float)
    pairs, counts = (parts[:, :-1] * is_short) @ parts[:, 1:].T, parts.sum(axis=1)
    is_enough = pairs + pairs.T >= LEAST_CLOSE_PAIRS * np.minimum.outer(counts, counts)
    return bool((is_enough | np.eye(len(parts), dtype=bool)).all())
