"""A grid's effort, from 0 to 1: its drive, and the output that it has where no target was recorded."""

import numpy as np

from harmonica_rt.model import Grid
from harmonica_rt.model_parts.readout import RESERVED_NAMES, Readout
from harmonica_rt.model_parts.signature import Signature

NAME = "effort"  # of a grid that has none
SMOOTHING_S = 0.06
REST = 0.03


def effort_readout(grid: Grid, signature: Signature) -> Readout:
    """The mean of the channels' amplitudes, each over its own at the top effort."""
    spans = (signature.top_powers - signature.floors).clip(0.1 * signature.floors)
    total = 1 / np.sqrt(spans) / len(spans)
    name = f"{grid.name} {NAME}" if grid.name in RESERVED_NAMES else grid.name or NAME
    return Readout(
        names=(name,), low=np.zeros(1), high=np.ones(1), channels=grid.channels, floors=signature.floors,
        total=total, amplitude=total[:, None], unit_ids=np.zeros(0, np.int64),
        expected=np.zeros((len(spans), 0)), spikes=np.zeros((0, 1)), smoothing_s=SMOOTHING_S, rest=REST,
    )  # fmt: skip
