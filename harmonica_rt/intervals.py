"""When a train is taken to hold two motor units: it then has intervals that are too short for one."""

import numpy as np
from scipy.ndimage import median_filter

from harmonica_rt.arrays import Ints

SHORT_INTERVAL = 0.55  # of the usual one
NEIGHBOURS = 15  # intervals, whose median is the usual one
LONGEST_USUAL_FRAMES = 180  # a slower unit is irregular, and so is held to the intervals of this one
DOUBLETS = 0.02  # the share of short intervals that one unit may have
STRANGERS_PER_SHORT = 1.5  # two like units in one train leave a quarter of its intervals short


def purity(frames: Ints) -> float:
    """The share of a sorted train that can be one unit."""
    intervals = np.diff(frames)
    usual = np.minimum(median_filter(intervals, NEIGHBOURS), LONGEST_USUAL_FRAMES)
    short_share = np.count_nonzero(intervals < SHORT_INTERVAL * usual) / max(len(intervals), 1)
    return 1 - STRANGERS_PER_SHORT * max(short_share - DOUBLETS, 0)
