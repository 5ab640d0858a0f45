"""Divides a recording into levels of effort, each narrow enough for one set of filters."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from harmonica_calibrate.numerics.regression import angle_effect
from harmonica_rt.arrays import Doubles, Flags, Floats, Ints

STEP_FRAMES = 64
MEDIAN_WINDOW_S = 0.4
LEAST_WORKING_POWER = 2.0  # times the electrodes' own noise
QUIET_SHARE = 0.2  # of the time, in which that is measured: a hard push reaches every direction
WIDEST_RANGE = 200.0  # of powers; anything fainter may be a noisy rest, which says nothing of the angle
LEAST_RATIO = 2.0  # of two levels' powers; one set of filters holds a narrower range about as well
LEAST_LEVEL_S = 5.5  # which gives a slow unit some 40 spikes
LEAST_VISIT_S = 0.25  # a shorter one is on the way to another level
LEAST_FAINT_S = 1.5  # far under a level's power; less of that does no harm
MOST_HALVINGS = 3
SETTLED_QUANTILES = (0.1, 0.98)  # a level holds some passages to other efforts


def measure_efforts(emg: Floats, lost: Flags, angles: Floats, rate_hz: float) -> Doubles:
    """The log of the power in each step, less the angle's effect, and -inf in a rest. `angles` are places."""
    step_s, starts = STEP_FRAMES / rate_hz, np.arange(0, len(emg), STEP_FRAMES)
    power = np.add.reduceat(np.einsum("tc,tc->t", emg, emg, dtype=np.float64), starts) / STEP_FRAMES
    # The median ignores a tap, and the mean before it evens out the few spikes of a light touch.
    power = ndimage.median_filter(ndimage.uniform_filter1d(power, 4), round(MEDIAN_WINDOW_S / step_s))
    is_whole = ~np.logical_or.reduceat(lost, starts)
    efforts = np.full(len(power), -np.inf)
    if not is_whole.any():
        return efforts
    is_quiet = is_whole & (power <= np.quantile(power[is_whole], QUIET_SHARE))
    noise_power = _noise_power(emg[is_quiet.repeat(STEP_FRAMES)[: len(emg)]])
    working = is_whole & (power > LEAST_WORKING_POWER * noise_power)
    if working.any():
        log_power, places = np.log(power[working]), angles[starts[working]]
        is_muscle = log_power > np.quantile(log_power, 0.9) - np.log(WIDEST_RANGE)
        efforts[working] = log_power - angle_effect(log_power[is_muscle], places[is_muscle])(places)
    return efforts


def split_by_effort(
    efforts: Doubles, frames: int, rate_hz: float, least_s: float, settled: Sequence[Ints] = ()
) -> list[Flags]:
    """The frames of each level, rising, or nothing for a steady recording.

    The efforts of each group of `settled` frames stay one level.
    """
    step_s, working = STEP_FRAMES / rate_hz, np.isfinite(efforts)
    if least_s == np.inf or not working.any():
        return []
    bounds = _bounds_around(efforts, settled, round(least_s / step_s))
    levels = without_passages(np.searchsorted(bounds, efforts) - 1 * ~working, LEAST_VISIT_S / step_s)
    # Filters read an effort below their own far better than one above it.
    for level in range(len(bounds)):
        if np.count_nonzero(levels == level) * step_s < least_s:
            levels[levels == level] += 1
    found = [
        _without_faint(levels == level, efforts, LEAST_FAINT_S / step_s)
        for level in np.unique(levels[working])
    ]
    if np.array_equal(found[0], working):
        return []
    return [each.repeat(STEP_FRAMES)[:frames] for each in found]


def _without_faint(steps: Flags, efforts: Doubles, least_steps: float) -> Flags:
    """A ramp that is too brief for a level of its own costs the level that it leads to some units."""
    is_faint = steps & (efforts < np.median(efforts[steps]) - np.log(LEAST_RATIO))
    return steps & ~is_faint if np.count_nonzero(is_faint) >= least_steps else steps


def _noise_power(emg: Floats) -> float:
    """Over all channels, judged by the faintest directions."""
    variances = np.linalg.eigvalsh(emg.T @ emg / len(emg)).clip(0)
    return float(len(variances) * np.quantile(variances, 0.1))


def _bounds_around(efforts: Doubles, settled: Sequence[Ints], least_steps: int) -> list[float]:
    """Efforts that are too few for a level of their own join a settled one beside them."""
    own = (efforts[each // STEP_FRAMES] for each in settled)
    ranges = sorted(
        np.quantile(known, SETTLED_QUANTILES).tolist()
        for each in own
        if (known := each[np.isfinite(each)]).size
    )
    edges, bounds = [-np.inf, *np.ravel(ranges).tolist(), np.inf], []
    for low, high in zip(edges[::2], edges[1::2], strict=True):
        between = np.sort(efforts[(efforts > low) & (efforts < high)])
        if len(between) >= least_steps:
            bounds += [
                low,
                *_bounds(between, least_steps, MOST_HALVINGS),
                between[-1] if high < np.inf else high,
            ]
        elif np.isfinite(high - low):
            bounds.append((low + high) / 2)
    return sorted(each for each in bounds if np.isfinite(each))


def _bounds(efforts: Doubles, least_steps: int, halvings: int) -> list[float]:
    """Between levels. The sorted efforts are cut where the two parts differ most (Otsu's rule), and so on."""
    lower = np.arange(least_steps, len(efforts) - least_steps + 1)
    if not halvings or not len(lower):
        return []
    sums = np.cumsum(efforts - efforts.mean())[lower - 1]
    below, above = np.split(efforts, [lower[np.argmax(sums**2 / (lower * (len(efforts) - lower)))]])
    if np.median(above) - np.median(below) < np.log(LEAST_RATIO):
        return []
    return [*_bounds(below, least_steps, halvings - 1), below[-1], *_bounds(above, least_steps, halvings - 1)]


def without_passages(levels: Ints, least_steps: float) -> Ints:
    """Each brief visit joins a higher level beside it, lowest first. Rest, which is -1, stays."""
    for level in range(levels.max()):
        for (visit,) in ndimage.find_objects(ndimage.label(levels == level)[0]):
            if visit.stop - visit.start < least_steps:
                levels[visit] = min(levels[max(visit.start - 1, 0) : visit.stop + 1].max(), level + 1)
    return levels
