"""What the intervals of a train say about its spikes."""

import math

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from harmonica_calibrate.numerics.transfers import all_to_host
from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.decoding.whole_arrays import weigh_peaks
from harmonica_rt.kernels.compiled import compiled

SHORTEST_FRAMES, USUAL_FRAMES, LONGEST_FRAMES = 45, 100, 500  # of a unit's typical interval
INTERVAL_SPREAD = 0.25  # of the logarithm of an interval
REFRACTORY_FRAMES = 30
HOPELESS_LOG_ODDS, CERTAIN_LOG_ODDS = -7.0, 15.0


def rhythm_of(frames: Tensor, chosen: Tensor) -> tuple[Tensor, Tensor]:
    """Each train's commonest interval, and how close to it the interval before each chosen spike is."""
    latest = torch.where(chosen, frames, -1).cummax(1).values[:, :-1]
    counted, intervals = chosen[:, 1:] & (latest >= 0), (frames[:, 1:] - latest).clamp(min=1).log()
    trials = torch.linspace(math.log(SHORTEST_FRAMES), math.log(LONGEST_FRAMES), 24, device=frames.device)
    exponents = (intervals[..., None] - trials).square_().mul_(-0.5 / INTERVAL_SPREAD**2)
    closeness = exponents.clamp_(min=-20).exp_()
    best = (counted[:, None].float() @ closeness)[:, 0].argmax(1)
    timeliness = closeness.take_along_dim(best[:, None, None], 2)[..., 0].where(counted, torch.nan)
    return trials[best].exp(), pad(timeliness, (1, 0), value=torch.nan)


def spread_of(timeliness: Tensor) -> Tensor:
    """Log-normal intervals of spread s have a mean timeliness of 1 / sqrt(1 + (s / INTERVAL_SPREAD)^2)."""
    return INTERVAL_SPREAD * (timeliness.nanmean(1).nan_to_num(0).clamp(0.2, 1) ** -2 - 1).sqrt()


def weigh_by_timing(frames: Tensor, log_odds: Tensor, intervals: Tensor) -> Tensor:
    """The peaks' log odds, given their neighbours on both sides.

    The recursion is the decoder's own, and serial, so all the peaks go to the host in one batch.
    """
    at_own_rate = log_odds - (intervals[:, None] / USUAL_FRAMES).log()
    weighed = _both_ways(*all_to_host(frames, at_own_rate, intervals.double()))
    return torch.as_tensor(weighed, device=frames.device)


@compiled
def _both_ways(frames: Ints, log_odds: Floats, intervals: Doubles) -> Floats:
    weighed = log_odds.copy()
    for unit, interval in enumerate(intervals):
        possible = np.flatnonzero(log_odds[unit] > HOPELESS_LOG_ODDS)
        for direction in (1, -1):
            slots = possible[::direction]
            times = (direction * frames[unit][slots]).astype(np.float64)
            alone = np.minimum(log_odds[unit][slots].astype(np.float64), CERTAIN_LOG_ODDS)
            start = float(direction * frames[unit, ::direction][0])
            timed = weigh_peaks(times, alone, start, interval, INTERVAL_SPREAD, float(REFRACTORY_FRAMES))
            for peak, slot in enumerate(slots):
                weighed[unit, slot] += timed[peak] - alone[peak]
    return weighed
