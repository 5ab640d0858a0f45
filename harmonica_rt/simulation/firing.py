"""Recruitment and rate coding: from effort to discharges."""

import numpy as np

from harmonica_rt.arrays import Doubles, Ints

USUAL_EFFORT = 0.5  # as a share of the maximum (MVC); it recruits the whole pool
INTERVAL_CV = 1 / 6
SHORTEST_INTERVAL = 0.4  # as a share of the mean


def recruitment_thresholds(units: int) -> Doubles:
    """Most units are recruited at a low effort, and the largest come last."""
    return np.geomspace(0.01, 0.47, units, dtype=np.float64)


def discharge_rate_hz(threshold: Doubles | float, effort: Doubles | float) -> Doubles:
    """Later units start slower, gain less with effort and level off sooner."""
    rising = 10 - 6 * threshold + (50 - 26 * threshold) * (effort - threshold)
    return np.asarray(np.minimum(rising, 40 - 13 * threshold) * (effort > threshold))


def discharges(threshold: float, effort: Doubles, rate_hz: float, rng: np.random.Generator) -> Ints:
    """A renewal process with Gaussian intervals, on a clock that runs at the unit's discharge rate."""
    cycles = np.cumsum(discharge_rate_hz(threshold, effort)) / rate_hz
    intervals = rng.normal(1, INTERVAL_CV, int(cycles[-1] / SHORTEST_INTERVAL) + 2).clip(SHORTEST_INTERVAL)
    intervals[0] *= rng.uniform(0.05, 1)
    samples = np.searchsorted(cycles, np.cumsum(intervals))
    return np.asarray(samples[samples < len(effort)], np.int64)
