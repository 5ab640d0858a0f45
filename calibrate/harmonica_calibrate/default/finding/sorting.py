"""Sorts a train's spikes between its own template and that of a known unit which seems to be silent.

Two similar units that never fire together at one effort, as in two fingers' turns, make one regular train.
Only the templates from an effort at which they did can tell that.
"""

import torch
from torch import Tensor
from torch.nn.functional import normalize

from harmonica_calibrate.default.features.observations import READING_LAGS, Observations
from harmonica_calibrate.default.finding.splitting import LEAST_PART
from harmonica_calibrate.default.pooling.joining import Joined
from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.default.units.reading import Reader
from harmonica_calibrate.default.units.waveforms import Waveforms
from harmonica_rt.templates.filters import PEELED_SHARE

SHIFTS = range(-12, 13)  # between two units' templates
LEAST_COSINE = 0.5
LEAST_SHARE = 0.2  # of a train, for either unit


def sorted_by_template(observed: Observations, units: Trains, joined: Joined, reader: Reader) -> Trains:
    """The `reader` is of what peel-off leaves of the joined trains."""
    if not (len(joined.missing) and joined.is_known.any()):
        return units
    rows = joined.is_known.nonzero()[:, 0]

    def whitened(waveforms: Waveforms, shift: int = 0) -> Tensor:
        shifts = rows.new_full((len(waveforms),), shift)
        return reader.whitened(waveforms.whole.extended(READING_LAGS, shifts)[0])

    priors, peeled = whitened(joined.priors), whitened(joined.waveforms[rows])
    rivals = torch.stack([whitened(joined.missing, shift) for shift in SHIFTS]).flatten(0, 1)
    cosines, nearest = (normalize(priors[:, 0]) @ normalize(rivals[:, 0]).T).max(1)
    taken = torch.zeros_like(units.weights, dtype=torch.bool)
    for at in (cosines > LEAST_COSINE).nonzero()[:, 0].tolist():
        slots = (joined.trains.weights[rows[at]] > 0.5).nonzero()[:, 0]
        frames = units.frames[rows[at], slots]
        terms = observed.basis.frames[frames]
        spikes = reader.whitened_at(frames) + PEELED_SHARE * terms @ peeled[at]
        own, rival = ((spikes - terms @ each).square().sum(1) for each in (priors[at], rivals[nearest[at]]))
        count = int((rival < own).sum())
        if min(count, len(slots) - count) >= max(LEAST_PART, LEAST_SHARE * len(slots)):
            taken[rows[at], slots] = rival < own
    return units.only_where(~taken) + units.only_where(taken)[taken.any(1)]
