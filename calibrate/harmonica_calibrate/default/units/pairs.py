"""Tells two units in one train from one unit that fires in pairs, by the waveforms of its close pairs.

No unit of a merged train fires twice in a short interval, so each close pair is one spike of each unit. What
their common template leaves of them, r1 and r2, then points opposite ways, and r1 . r2 is negative. The mean
of each side is taken off first, since the second MUAP of a true doublet is changed alike each time.
"""

from collections.abc import Callable, Sequence

import numpy as np
from torch import Tensor

from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.default.units.intervals import REFRACTORY_FRAMES
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.templates.intervals import purity, short_intervals

LEAST_CLOSE_PAIRS = 5
OPPOSED_STANDARD_ERRORS = 2.5  # standard errors


def purities(trains: Trains, left_at: Callable[[Tensor], Tensor]) -> Doubles:
    """The share of each train that can be one unit. `left_at` gives the whitened residual at some frames."""
    spikes = [np.sort(each) for each in trains.likely_spikes()]
    firsts = [np.flatnonzero(short_intervals(each)) for each in spikes]
    pairs = [each[np.column_stack([first, first + 1])] for each, first in zip(spikes, firsts, strict=True)]
    pairs = [each if len(each) >= LEAST_CLOSE_PAIRS else each[:0] for each in pairs]
    differ = [
        bool(len(left)) and are_opposed(*left.swapaxes(0, 1)) for left in left_at_each(pairs, left_at, trains)
    ]
    return np.array(
        [
            purity(each, REFRACTORY_FRAMES, pairs_differ=does)
            for each, does in zip(spikes, differ, strict=True)
        ]
    )


def left_at_each(groups: Sequence[Ints], left_at: Callable[[Tensor], Tensor], like: Trains) -> list[Floats]:
    """The residual at each group of frames, asked for and copied at once."""
    if not groups:
        return []
    frames = np.concatenate(groups)
    left = to_host(left_at(like.frames.new_tensor(frames.ravel())))
    return np.split(
        left.reshape(*frames.shape, *left.shape[1:]), np.cumsum([len(each) for each in groups])[:-1]
    )


def are_opposed(firsts: Floats, seconds: Floats) -> bool:
    """Each has a row per pair."""
    products = ((firsts - firsts.mean(0)) * (seconds - seconds.mean(0))).sum(1)
    return bool(products.mean() < -OPPOSED_STANDARD_ERRORS * products.std(ddof=1) / len(products) ** 0.5)
