"""A grid's effort, from 0 to 1: the output that it has where no target was recorded."""

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.model import Grid
from harmonica_rt.readout import EMPHASIS, RESERVED_NAMES, Readout

NAME = "effort"  # of a grid that has none
SMOOTHING_S = 0.06
REST = 0.03
NOISE_QUANTILE = (
    0.1  # of the covariance's eigenvalues; the faintest directions hold only the amplifier's noise
)
NOISE_MARGIN = 1.8
NOISE_CORRELATION = 0.62  # from one frame to the next, of white noise that has passed the band-pass


def effort_readout(grid: Grid) -> Readout:
    """The mean of the channels' amplitudes, each over its own at the top effort."""
    emphasis, powers = 0.0, grid.covariance.diagonal()
    if grid.emphasised_powers is not None:  # which a model of format 1 or 2 lacks
        emphasis, powers = EMPHASIS, grid.emphasised_powers
    floors = _effort_floors(grid.covariance, emphasis, powers)
    total = 1 / np.sqrt(powers - floors + 1e-300) / len(powers)
    name = f"{grid.name} {NAME}" if grid.name in RESERVED_NAMES else grid.name or NAME
    return Readout(
        names=(name,), low=np.zeros(1), high=np.ones(1), channels=grid.channels, floors=floors, total=total,
        amplitude=total[:, None], unit_ids=np.zeros(0, np.int64), expected=np.zeros((len(powers), 0)),
        spikes=np.zeros((0, 1)), smoothing_s=SMOOTHING_S, rest=REST, emphasis=emphasis,
    )  # fmt: skip


def top_powers(covariance: Floats, block_powers: Doubles) -> Floats:
    """By channel: the steady emphasised power that gives the same mean effort as these blocks do."""
    floors = _effort_floors(covariance, EMPHASIS, block_powers.mean(axis=0))
    return np.asarray(floors + np.sqrt((block_powers - floors).clip(0)).mean(axis=0) ** 2, np.float32)


def _effort_floors(covariance: Floats, emphasis: float, powers: Floats | Doubles) -> Doubles:
    return np.asarray(np.minimum(noise_floors(covariance, emphasis), 0.5 * powers))


def noise_floors(covariance: Floats, emphasis: float) -> Doubles:
    """Each channel's power at rest, where no rest was recorded."""
    noise = max(np.quantile(np.linalg.eigvalsh(covariance.astype(np.float64)), NOISE_QUANTILE), 0.0)
    gain = 1 + emphasis**2 - 2 * emphasis * NOISE_CORRELATION
    return np.full(len(covariance), NOISE_MARGIN * noise * gain)
