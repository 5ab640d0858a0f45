"""Where a unit cannot be read, and how accurate its train is over the whole trial."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from harmonica_calibrate.default.units.intervals import REFRACTORY_FRAMES
from harmonica_calibrate.default.whole.discharges import odd_intervals, usual_intervals
from harmonica_rt.arrays import Doubles, Flags, Floats, Ints
from harmonica_rt.templates.intervals import purity

LEAST_SPIKES = 10  # to judge a rhythm by
LEAST_CLARITY = 3.0  # a spike's height over the noise, under which it cannot be read
SURE_CLARITY = 10.0  # over which no spike can have been missed
FIRST_QUANTILE, SURELY_RECRUITED = 0.02, 1.3  # at so many times the effort of its first spikes, a unit fires
SILENT_FRAMES = 512  # from the nearest spike
LIGHT, SHORT, NEAR_INTERVALS = 0.8, 0.7, 7  # shares of the usual effort and interval
USUAL_ODD_SHARE = 0.03  # of the intervals of a train with no mistake
ODD_COST = 2.5  # in F1, for each further share: the passes make two units in one train look almost regular


class Peaks(NamedTuple):
    """One unit's, in order."""

    frames: Ints
    chances: Floats
    is_spike: Flags


def unreadable_frames(spikes: Ints, clarity: Floats, efforts: Doubles, usable: Flags) -> Flags:
    """A weak unit that seems silent at an effort which recruits it has more likely been lost."""
    is_firing = np.zeros(len(usable), bool)
    is_firing[spikes] = True
    is_firing = maximum_filter1d(is_firing, 2 * SILENT_FRAMES + 1)
    is_due = efforts > SURELY_RECRUITED * np.quantile(efforts[spikes], FIRST_QUANTILE)
    is_lost = np.where(is_firing, clarity < LEAST_CLARITY, is_due & (clarity < SURE_CLARITY))
    return np.asarray(is_lost | _crowded(spikes, efforts) | ~usable)


def _crowded(spikes: Ints, efforts: Doubles) -> Flags:
    """No unit fires faster at a light effort than at its usual one. Those spikes are small strangers'."""
    intervals, at_effort, crowded = np.diff(spikes), efforts[spikes[1:]], np.zeros(len(efforts), bool)
    if len(spikes) >= LEAST_SPIKES:
        usual_effort = np.median(at_effort)
        is_short = intervals < SHORT * np.median(intervals[at_effort >= usual_effort])
        is_short &= at_effort < LIGHT * usual_effort
        is_repeated = np.convolve(is_short, np.ones(NEAR_INTERVALS), "same") > 1  # one alone may be a doublet
        crowded[spikes[1:][is_short & is_repeated]] = True
    return np.asarray(maximum_filter1d(crowded, 2 * SILENT_FRAMES + 1))


def accuracy(peaks: Peaks, clarity: Floats, efforts: Doubles, unreadable: Flags) -> float:
    """The expected F1. All that the unit would have fired where it cannot be read counts as missed."""
    spikes, chances = peaks.frames[peaks.is_spike], peaks.chances * ~unreadable[peaks.frames]
    hidden = np.flatnonzero(unreadable & (efforts >= np.quantile(efforts[spikes], FIRST_QUANTILE)))
    expected = chances.sum() + np.sum(1 / usual_intervals(spikes, hidden)[0])
    f1 = 2 * chances[peaks.is_spike].sum() / (len(spikes) + expected)
    return float(f1 * rhythm_worth(spikes, clarity))


def rhythm_worth(spikes: Ints, clarity: Floats) -> float:
    """The F1 that the intervals allow. A clear unit's pauses are its own, so only `purity` judges that."""
    if len(spikes) < LEAST_SPIKES:
        return 0.0
    odd = np.mean(odd_intervals(spikes) & (clarity[spikes[1:]] < SURE_CLARITY))
    return float(max(min(1 - ODD_COST * (odd - USUAL_ODD_SHARE), purity(spikes, REFRACTORY_FRAMES)), 0))
