"""How high and how noisy each source has lately been, whatever its threshold. The scale is judged by that."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.kernels.compiled import compiled_step

_FRAMES, _HIGHEST, _LOWEST, _NEGATIVE_ENERGY = range(4)


class Window(NamedTuple):
    """A quarter of a second of the sources, clean or not, with a value per unit."""

    highest: Doubles
    lowest: Doubles
    noise: Doubles  # the standard deviation, judged by the values below 0, where no spikes are


def no_extremes(units: int) -> Floats:
    return np.zeros((4, units), np.float32)


def close_window(sums: Floats) -> Window:
    """What has passed since the last call."""
    frames, highest, lowest, energy = sums.astype(np.float64)
    sums[:] = 0
    return Window(highest, lowest, np.sqrt(2 * energy / np.maximum(frames, 1)))


@compiled_step
def follow_extremes(sums: Floats, sources: Floats) -> None:
    for t in range(len(sources)):
        for u in range(sources.shape[1]):
            value = sources[t, u] if abs(sources[t, u]) < np.inf else np.float32(0)
            negative = min(value, np.float32(0))
            sums[_FRAMES, u] += value != 0
            sums[_HIGHEST, u] = max(sums[_HIGHEST, u], value)
            sums[_LOWEST, u] = min(sums[_LOWEST, u], value)
            sums[_NEGATIVE_ENERGY, u] += negative * negative
