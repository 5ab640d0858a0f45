"""Lets a train claim its spikes back from one that holds two units.

A filter can take a similar unit's spikes along with its own. That unit's train then looks like a duplicate,
and would be dropped at every reading. As in `splitting.py`, the timing judges: a mixed train gains timely
spikes when it is cut.
"""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from harmonica_calibrate.default.finding.merging import lags_to_nearest
from harmonica_calibrate.default.finding.splitting import LEAST_PART, LEAST_SPLIT_GAIN
from harmonica_calibrate.default.trains import LONGEST_SHIFT_FRAMES, MATCH_FRAMES, NO_FRAME, Trains
from harmonica_calibrate.default.units.intervals import REFRACTORY_FRAMES, rhythm_of
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_rt.arrays import Flags, Ints
from harmonica_rt.templates.intervals import purity

LEAST_PURITY = 0.95
LEAST_CLAIM = 0.3  # of the claimant's spikes; chance gives a tenth


def are_mixed(trains: Trains) -> Tensor:
    return trains.frames.new_tensor([_is_mixed(each) for each in trains.likely_spikes()], dtype=torch.bool)


def with_claims(trains: Trains) -> Trains:
    """Each mixed train gives up the spikes of the other train that mends it best."""
    frames = trains.likely_frames()
    for unit, is_spike in enumerate(frames != NO_FRAME):
        if not _is_mixed(own := frames[unit, is_spike]):
            continue
        others = (row[row != NO_FRAME] for row in np.delete(frames, unit, axis=0))
        claims = [_shared(own, other) for other in others if len(other) >= LEAST_PART]
        claims = [each for each in claims if each.any() and np.count_nonzero(~each) >= LEAST_PART]
        if not claims:
            continue
        parts = np.zeros((1 + 2 * len(claims), len(is_spike)), bool)
        parts[:, is_spike] = [*np.logical_not(claims), *claims, np.ones_like(claims[0])]
        chosen = torch.as_tensor(parts, device=trains.frames.device)
        rhythms = rhythm_of(trains.frames[unit].expand_as(chosen), chosen)[1]
        timely = to_host(rhythms.nansum(1))
        totals = timely[:-1].reshape(2, -1).sum(axis=0)
        if totals[best := int(totals.argmax())] > LEAST_SPLIT_GAIN * timely[-1]:
            trains = replace(trains, weights=trains.weights.clone(), timeliness=trains.timeliness.clone())
            trains.weights[unit] *= chosen[best]
            trains.timeliness[unit], frames[unit, ~parts[best]] = rhythms[best], NO_FRAME
    return trains


def _is_mixed(frames: Ints) -> bool:
    return len(frames) > LEAST_PART and purity(np.sort(frames), REFRACTORY_FRAMES) < LEAST_PURITY


def _shared(own: Ints, other: Ints) -> Flags:
    """Those of its own spikes that the other has at one lag, or none if they are few."""
    lags = lags_to_nearest(own, np.sort(other))
    within = lags[np.abs(lags) <= LONGEST_SHIFT_FRAMES]
    agreeing = (
        np.abs(within[:, None] - np.arange(-LONGEST_SHIFT_FRAMES, LONGEST_SHIFT_FRAMES + 1)) <= MATCH_FRAMES
    ).sum(0)
    shared = np.abs(lags + LONGEST_SHIFT_FRAMES - agreeing.argmax()) <= MATCH_FRAMES
    return np.asarray(shared & (np.count_nonzero(shared) >= LEAST_CLAIM * len(other)))
