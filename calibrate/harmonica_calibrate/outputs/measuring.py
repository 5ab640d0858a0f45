"""Runs the decoder over a calibration's recording, and keeps what the outputs will be read from."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.decoding.frozen import FrozenDecoder
from harmonica_rt.model import Model
from harmonica_rt.readout import BLOCK_FRAMES
from harmonica_rt.recording import Recording


class Blocks(NamedTuple):
    """A row for each block. As `Measures`."""

    powers: Doubles
    spikes: Doubles
    trust: Doubles  # one column, for all units


def block_samples(model: Model) -> int:
    return round(BLOCK_FRAMES * model.decimation)


def measure(model: Model, recording: Recording) -> Blocks:
    decoder, rows = FrozenDecoder(replace(model, readout=None), scale=1.0, estimate_angle=False), []
    for decoded in decoder.decode(recording.emg, recording.angle if model.angle_axes else None):
        if decoded.ends_block:
            is_usable = decoder.outputs.usable and not any(grid.withheld for grid in decoder.grids)
            powers, spikes, trust = decoder.reader.measures
            mean_trust = np.nansum(trust) / max(np.isfinite(trust).sum(), 1)
            rows.append((powers * (1.0 if is_usable else np.nan), spikes.copy(), [mean_trust]))
    powers, spikes, trust = map(np.array, zip(*rows, strict=True))
    return Blocks(powers, spikes, trust)
