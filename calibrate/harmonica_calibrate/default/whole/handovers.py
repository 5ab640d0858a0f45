"""Joins two trains that are one unit at different efforts.

Look-alike units have waveforms as similar as one unit's are at two efforts, so the timing judges. Two units
fire at any distance from each other. The parts of one take turns, and one goes on where the other ends.
"""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.functional import normalize

from harmonica_calibrate.default.finding.merging import lags_to_nearest
from harmonica_calibrate.default.trains import Trains, gathered_trains
from harmonica_calibrate.default.units.reading import Reader
from harmonica_calibrate.default.units.waveforms import Waveforms
from harmonica_calibrate.default.whole.discharges import usual_intervals
from harmonica_calibrate.default.whole.evening import EvenTrial
from harmonica_calibrate.default.whole.reading import WHOLE_LAGS, waits_for
from harmonica_calibrate.numerics.transfers import all_to_host, indices
from harmonica_rt.arrays import Ints

SHIFTS = range(-24, 25)  # between two trains
LEAST_COSINE = 0.75
# Of the spikes, within half an interval of the other train's. Two units give nearly all.
MOST_CLOSE_SHARE = 0.25
NEXT_INTERVALS = 2.0  # within which one must go on from the other


def with_handovers(trial: EvenTrial, trains: Trains, waveforms: Waveforms, residual: Tensor) -> Trains:
    cosines, shifts = _likenesses(
        trial.mean_waveforms(waveforms, trains), Reader(trial.observed, residual, lags=WHOLE_LAGS)
    )
    spikes = dict(enumerate(map(np.sort, trains.likely_spikes())))
    by_frame = trains.by_frame(trial.length)
    for first, second in sorted(combinations(spikes, 2), key=lambda pair: -cosines[pair]):
        if cosines[first, second] > LEAST_COSINE and first in spikes and second in spikes:
            moved = spikes[second] + shifts[first, second]
            if take_turns(spikes[first], moved):
                by_frame[first] += by_frame[second].roll(int(shifts[first, second]), 0)
                spikes[first] = np.union1d(spikes[first], moved)
                del spikes[second]
    joined = gathered_trains(by_frame[trains.frames.new_tensor([*spikes])])
    return replace(joined, weights=joined.weights.clamp(max=1))


def take_turns(first: Ints, second: Ints) -> bool:
    fewer, more = sorted((first, second), key=len)
    distances = np.abs(lags_to_nearest(fewer, more)) / usual_intervals(more, fewer)[0]
    return bool(np.mean(distances < 0.5) < MOST_CLOSE_SHARE and distances.min() < NEXT_INTERVALS)


def _likenesses(means: Waveforms, reader: Reader) -> list[NDArray[Any]]:
    """By pair: the whitened waveforms' cosine, and the shift that times the second as the first."""
    waits = waits_for(means, reader)
    trials = waits[:, None] + indices(SHIFTS, waits.device)
    directions = normalize(reader.whitened(means.extended_around(WHOLE_LAGS, trials)[0, :, 0]), dim=2)
    cosines, best = torch.einsum("ud,vsd->uvs", directions[:, SHIFTS.index(0)], directions).max(2)
    return all_to_host(cosines, waits - waits[:, None] + best + SHIFTS[0])
