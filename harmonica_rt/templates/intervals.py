"""What a train's short intervals say of a second motor unit in it.

Two units fire at any distance from each other, so they fill every band of short intervals. One unit that
fires in pairs, in tremor or as doublets, has a distance of its own, and leaves some band empty.
"""

import numpy as np
from scipy.ndimage import median_filter

from harmonica_rt.arrays import Doubles, Flags, Ints

SHORT_INTERVAL = 0.55  # of the usual one
BANDS = 3  # of equal width, from the refractory period up to that
NEIGHBOURS = 15  # intervals, whose median is the usual one
LONGEST_USUAL_FRAMES = 180  # a slower unit is irregular, and so is held to the intervals of this one
MISTAKES = 0.02  # the share of short intervals that a train of one unit may have
STRANGERS_PER_SHORT = 1.5  # two like units in one train leave a quarter of its intervals short


def short_intervals(frames: Ints) -> Flags:
    """Of a sorted train."""
    return np.asarray(np.diff(frames) < _longest_short(frames))


def purity(frames: Ints, refractory_frames: int, *, pairs_differ: bool = False) -> float:
    """The share of a sorted train that can be one unit.

    If the spikes on either side of its short intervals differ in waveform, all of those count against it.
    Else only as many do as the emptiest band would give, with room for its counting error.
    """
    intervals, longest = np.diff(frames), _longest_short(frames)
    is_short = intervals < longest
    places = BANDS * (intervals - refractory_frames) / np.maximum(longest - refractory_frames, 1)
    least = np.bincount(places[is_short].clip(0, BANDS - 1).astype(int), minlength=BANDS).min()
    counted = is_short.sum() if pairs_differ else min(is_short.sum(), BANDS * (least + 2 * least**0.5))
    return 1 - STRANGERS_PER_SHORT * max(float(counted) / max(len(intervals), 1) - MISTAKES, 0)


def _longest_short(frames: Ints) -> Doubles:
    usual = np.minimum(median_filter(np.diff(frames), NEIGHBOURS), LONGEST_USUAL_FRAMES)
    return np.asarray(SHORT_INTERVAL * usual)
