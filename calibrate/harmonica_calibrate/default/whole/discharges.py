"""The probability that each peak is a discharge, given all of its unit's peaks before and after it.

A unit fires as a renewal process whose rate changes slowly, and now and then it pauses. The recursion runs
forward and backward over which peak was the last discharge. A lone peak needs a further pause, which its
evidence cannot pay for, so a stray spike does not set a recruitment threshold.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter

from harmonica_calibrate.default.units.intervals import LONGEST_FRAMES, REFRACTORY_FRAMES, SHORTEST_FRAMES
from harmonica_rt.arrays import Doubles, Flags, Floats, Ints
from harmonica_rt.kernels.compiled import compiled, compiled_inner, compiled_step

LEAST_EVIDENCE = -6.0  # the log likelihood ratio of a peak that is weighed at all
LOG_PAUSE = -15.0  # of the chance of a pause that ends at one frame
LOG_NEGLIGIBLE = LOG_PAUSE / 2 - 5  # of the weight of a way to a peak, beside that by a pause
LONGEST_INTERVAL_FRAMES = 4096
IRREGULAR_SHARE, IRREGULAR_SPREAD = 0.03, 0.8
LEAST_SPREAD, MOST_SPREAD = 0.2, 0.6  # of the logarithm of an interval
NEIGHBOURS = 9  # intervals, which give the usual one
UNKNOWN_INTERVAL_FRAMES = 200.0
ODD = 0.5  # in the logarithm of an interval


def discharge_chances(frames: Ints, evidence: Floats, earlier: Ints) -> Doubles:
    """Of one unit's peaks, in order. `earlier` are its spikes by the last pass, which give its rhythm."""
    chances, possible = np.zeros(len(frames)), np.flatnonzero(evidence > LEAST_EVIDENCE)
    usual, spread = usual_intervals(earlier, frames[possible])
    chances[possible] = _both_ways(frames[possible], evidence[possible].astype(np.float64), usual, spread)
    return chances


def usual_intervals(spikes: Ints, frames: Ints) -> tuple[Doubles, float]:
    """Around these frames, and the spread of the intervals about that."""
    intervals = np.diff(spikes)
    is_firing = (intervals > 0) & (intervals < 2 * LONGEST_FRAMES)
    if np.count_nonzero(is_firing) < NEIGHBOURS:
        return np.full(len(frames), UNKNOWN_INTERVAL_FRAMES), MOST_SPREAD
    logs = np.log(intervals[is_firing])
    usual = gaussian_filter1d(median_filter(logs, NEIGHBOURS), 2.0)
    spread = float(np.clip(1.3 * np.sqrt(np.pi / 2) * np.abs(logs - usual).mean(), LEAST_SPREAD, MOST_SPREAD))
    return np.exp(np.interp(frames, spikes[1:][is_firing], usual)).clip(
        SHORTEST_FRAMES, LONGEST_FRAMES
    ), spread


def odd_intervals(spikes: Ints) -> Flags:
    """Those that are far from the usual one, as a false or a missed spike leaves them."""
    return np.asarray(np.abs(np.log(np.diff(spikes).clip(1) / usual_intervals(spikes, spikes[1:])[0])) > ODD)


@compiled
def _both_ways(frames: Ints, evidence: Doubles, usual: Doubles, spread: float) -> Doubles:
    forward, total = _arrivals(frames, evidence, usual, spread)
    backward, _ = _arrivals(-frames[::-1], evidence[::-1].copy(), usual[::-1].copy(), spread)
    return np.exp(forward + evidence + backward[::-1] - total)


@compiled_inner
def _arrivals(frames: Ints, evidence: Doubles, usual: Doubles, spread: float) -> tuple[Doubles, float]:
    """The log weight of all ways to reach each peak, and to reach the end."""
    arrivals, resting = np.empty(len(frames)), 0.0
    for peak, frame in enumerate(frames):
        density, earlier = math.exp(LOG_PAUSE / 2), peak - 1
        while earlier >= 0 and frame - frames[earlier] < LONGEST_INTERVAL_FRAMES:
            elapsed, log_weight = frame - frames[earlier], arrivals[earlier] + evidence[earlier] - resting
            if elapsed >= REFRACTORY_FRAMES and log_weight > LOG_NEGLIGIBLE:
                lateness = math.log(2 * elapsed / (usual[peak] + usual[earlier]))
                regular = (1 - IRREGULAR_SHARE) * _normal(lateness, spread)
                irregular = IRREGULAR_SHARE * _normal(lateness, IRREGULAR_SPREAD)
                density += math.exp(log_weight) * (regular + irregular) / elapsed
            earlier -= 1
        arrivals[peak] = resting + math.log(density)
        resting = np.logaddexp(resting, arrivals[peak] + evidence[peak] + LOG_PAUSE / 2)
    return arrivals, resting


@compiled_step
def _normal(deviation: float, spread: float) -> float:
    return math.exp(-0.5 * (deviation / spread) ** 2) / (spread * math.sqrt(2 * math.pi))
