"""Parts trains that hold two similar units."""

from dataclasses import replace

import torch
from torch.nn.functional import normalize

from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.units.intervals import rhythm_of
from harmonica_calibrate.default.units.trains import Trains

IRREGULAR, REGULAR = 0.62, 0.68
CROWDED_FRAMES, CROWDED_SHARE = 80, 0.15  # two units give short intervals; one irregular unit does not
LEAST_SPIKES = 40
DIRECTIONS = 4
LEAST_SHARE = 0.25


def split_mixed(trains: Trains, residual_space: Space) -> Trains:
    mixed = trains.regularity < IRREGULAR
    parts = trains[~mixed]
    for unit in mixed.nonzero()[:, 0].tolist():
        parts = parts + _split(trains[unit : unit + 1], residual_space)
    return parts


def _split(train: Trains, residual_space: Space) -> Trains:
    """Cut along a main direction of what the train's one waveform leaves, if that frees a regular train."""
    slots = (train.weights[0] > 0.5).nonzero()[:, 0]
    frames = train.frames[0, slots]
    if len(slots) < LEAST_SPIKES or (frames.diff() < CROWDED_FRAMES).float().mean() < CROWDED_SHARE:
        return train
    left = residual_space.at(frames)
    sides = torch.linalg.svd(normalize(left - left.mean(0)), full_matrices=False).U[:, :DIRECTIONS].T > 0
    chosen = sides.new_zeros(2 * len(sides), train.frames.shape[1])
    chosen[:, slots] = torch.cat([sides, ~sides])
    _, timeliness = rhythm_of(train.frames.expand_as(chosen), chosen)
    regularity = timeliness.nanmean(1).where(chosen.sum(1) > LEAST_SHARE * len(slots), 0)
    best = int(regularity.argmax())
    if regularity[best] < REGULAR:
        return train
    halves = [best, (best + len(sides)) % len(chosen)]
    return replace(train + train, timeliness=timeliness[halves]).only_where(chosen[halves])
