"""Over which range of the condition a train is likely to be one unit.

A filter that follows the angle can lose its unit at one angle, and pick noise or another unit beyond.
The sign of that is a range in between where its spikes are no better than noise.
"""

import torch
from torch import Tensor
from torch.nn.functional import one_hot

from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.trains import Trains, plausibility

CONTINUITY_BINS = 8
NOISE_PLAUSIBILITY, PLAUSIBILITY_SPREAD = 3.8, 0.25
VALLEY = 0.75  # a bin this far below the best on both sides is a break,
SAFE_PLAUSIBILITY = 7.0  # unless it is this good
BIN_PRIOR_SPIKES = 3.0  # at the train's own regularity, to steady that of a bin with few spikes
LEAST_BIN_FRAMES = 400  # a bin with fewer is left out


def continuity_of(trains: Trains, observed: Observations) -> Tensor:
    """(units, slots), from 0 to 1: the least chance of any bin from a slot's to the train's best."""
    continuity = _chance(trains.plausibility, NOISE_PLAUSIBILITY)[:, None].expand_as(trains.weights)
    for places in observed.pose.T if observed.moves else ():
        bins = (places * CONTINUITY_BINS).long().clamp(max=CONTINUITY_BINS - 1)
        visited = torch.bincount(bins[observed.usable], minlength=CONTINUITY_BINS) >= LEAST_BIN_FRAMES
        plausibilities = _plausibility_by_bin(trains, one_hot(bins[trains.frames], CONTINUITY_BINS).float())
        best_around = torch.minimum(
            plausibilities.cummax(1).values, plausibilities.flip(1).cummax(1).values.flip(1)
        )
        chances = _chance(
            plausibilities, (VALLEY * best_around).clamp(NOISE_PLAUSIBILITY, SAFE_PLAUSIBILITY)
        ).where(visited, 1.0)
        best = plausibilities.argmax(1, keepdim=True)
        beyond_best = torch.arange(CONTINUITY_BINS, device=bins.device) - best
        upward = chances.where(beyond_best >= 0, 1.0).cummin(1).values
        downward = chances.where(beyond_best <= 0, 1.0).flip(1).cummin(1).values.flip(1)
        continuity = torch.minimum(continuity, torch.minimum(upward, downward).gather(1, bins[trains.frames]))
    return continuity


def continuous_part(trains: Trains, observed: Observations) -> Trains:
    return trains.only_where(continuity_of(trains, observed) > 0.5)


def _chance(plausibilities: Tensor, bar: Tensor | float) -> Tensor:
    return ((plausibilities - bar) / PLAUSIBILITY_SPREAD).sigmoid()


def _plausibility_by_bin(trains: Trains, in_bin: Tensor) -> Tensor:
    def total(values: Tensor) -> Tensor:
        return (values[:, None] @ in_bin)[:, 0]

    height = total(trains.weights * trains.heights) / total(trains.weights).clamp(min=1)
    timely = total(trains.timeliness.nan_to_num(0)) + BIN_PRIOR_SPIKES * trains.regularity[:, None]
    return plausibility(height, timely / (total(trains.timeliness.isfinite().float()) + BIN_PRIOR_SPIKES))
