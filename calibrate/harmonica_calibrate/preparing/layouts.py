"""Checks where the electrodes are said to lie against the signal, in which neighbours are alike."""

from collections.abc import Sequence

import numpy as np

from harmonica_calibrate.preparing.front_end import FrontEnd
from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.columns.naming import as_ranges
from harmonica_rt.model_parts.layout import ElectrodeArray, Layout

LEAST_CHANNELS = 16  # of an array that can be checked
NEAR_SHARE, LEAST_NEAR = 0.25, 8  # of the channels: those that are most like one of them
LEAST_AGREEMENT = 0.6  # the share of neighbours that are among those; a wrong map gives about a quarter


def borne_out(layout: Layout, fronts: Sequence[FrontEnd]) -> tuple[Layout, list[str]]:
    """The arrays that the signal does not speak against, and a warning for each other."""
    wrong = [
        array
        for array in layout
        if any(
            neighbour_agreement(array, front.channels, front.stretches[-1].covariance) < LEAST_AGREEMENT
            for front in fronts
        )
    ]
    warnings = [
        f"The layout {array} was not used for channels {as_ranges(array.members.tolist())}, since its "
        "neighbours do not have like signals. Check the grid's type and its cable, or give --layout."
        for array in wrong
    ]
    return tuple(array for array in layout if array not in wrong), warnings


def neighbour_agreement(array: ElectrodeArray, channels: Ints, covariance: Floats) -> float:
    """Along the array's worse axis. The covariance is of the `channels`, which are sorted."""
    own = np.flatnonzero(np.isin(channels, array.members))
    if len(own) < LEAST_CHANNELS:
        return 1.0
    sizes = np.sqrt(covariance.diagonal()[own])
    ranks = np.argsort(np.argsort(-covariance[np.ix_(own, own)] / np.outer(sizes, sizes)))
    places = np.where(np.isin(array.channels, channels), np.searchsorted(channels[own], array.channels), -1)
    agreements = [1.0]
    for lines in places, places.T:
        are_pairs = (lines[1:] >= 0) & (lines[:-1] >= 0)
        if are_pairs.any():
            pairs = ranks[lines[1:][are_pairs], lines[:-1][are_pairs]]
            agreements.append(float(np.mean(pairs <= max(NEAR_SHARE * len(own), LEAST_NEAR))))
    return min(agreements)
