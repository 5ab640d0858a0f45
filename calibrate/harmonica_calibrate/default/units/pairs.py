"""Tells two units in one train from one unit that fires in pairs, by the waveforms of its close pairs.

No unit of a merged train fires twice in a short interval, so each close pair is one spike of each unit. What
their common template leaves of them, r1 and r2, then points opposite ways, and r1 . r2 is negative. The mean
of each side is taken off first, since the second MUAP of a true doublet is changed alike each time.
"""

from collections.abc import Callable

import numpy as np
from torch import Tensor

from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.default.units.intervals import REFRACTORY_FRAMES
from harmonica_calibrate.numerics.tables import to_host
from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.templates.intervals import purity, short_intervals

LEAST_CLOSE_PAIRS = 5
OPPOSED_STANDARD_ERRORS = 2.5  # standard errors


def purities(trains: Trains, left_at: Callable[[Tensor], Tensor]) -> Doubles:
    """The share of each train that can be one unit. `left_at` gives the whitened residual at some frames."""
    found = np.ones(len(trains))
    for unit, likely in enumerate(trains.weights > 0.5):
        frames = trains.frames[unit, likely].sort().values
        on_host = frames.cpu().numpy()
        firsts = frames.new_tensor(np.flatnonzero(short_intervals(on_host)))
        differ = len(firsts) >= LEAST_CLOSE_PAIRS and are_opposed(
            to_host(left_at(frames[firsts])), to_host(left_at(frames[firsts + 1]))
        )
        found[unit] = purity(on_host, REFRACTORY_FRAMES, pairs_differ=differ)
    return found


def are_opposed(firsts: Floats, seconds: Floats) -> bool:
    """Each has a row per pair."""
    products = ((firsts - firsts.mean(0)) * (seconds - seconds.mean(0))).sum(1)
    return bool(products.mean() < -OPPOSED_STANDARD_ERRORS * products.std(ddof=1) / len(products) ** 0.5)
