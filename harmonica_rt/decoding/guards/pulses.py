"""Finds the sources that show a unit's own pulse, of any size and sign. The gain is read from those."""

import math

import numpy as np

from harmonica_rt.arrays import Flags, Floats
from harmonica_rt.kernels.compiled import compiled, compiled_step

WINDOW_FRAMES = 128  # in which about half of the firing units have a spike
CLEAR = 6.5  # in standard deviations of the source
ONE_SIDED = 2.2  # a unit's own pulse is this much higher than deep; another unit's swings both ways
NOISE_LIFT = 0.6  # by which noise has raised a pulse that is so clear, also in standard deviations
_FRAMES, _PEAK, _ENERGY = 0, 1, 3  # the last two have a row for each side of 0


def no_extremes(units: int) -> Floats:
    return np.zeros((5, units), np.float32)


@compiled_step
def follow_extremes(sums: Floats, sources: Floats, counted: Flags) -> None:
    for t in range(len(sources)):
        for u in range(sources.shape[1] if counted[t] else 0):
            value = sources[t, u] if abs(sources[t, u]) < np.inf else np.float32(0)
            sums[_FRAMES, u] += value != 0
            for side, part in enumerate((max(value, np.float32(0)), max(-value, np.float32(0)))):
                sums[_PEAK + side, u] = max(sums[_PEAK + side, u], part)
                sums[_ENERGY + side, u] += part * part


@compiled
def take_pulses(sums: Floats) -> Floats:
    """Each unit's pulse since the last call, or 0. The noise is judged by the side that has no pulse."""
    heights = np.zeros(sums.shape[1], np.float32)
    for u in range(len(heights)):
        side = int(sums[_PEAK + 1, u] > sums[_PEAK, u])
        peak, noise = sums[_PEAK + side, u], math.sqrt(2 * sums[_ENERGY + 1 - side, u] / sums[_FRAMES, u])
        is_pulse = peak > CLEAR * noise and peak > ONE_SIDED * sums[_PEAK + 1 - side, u]
        if is_pulse and 2 * sums[_FRAMES, u] >= WINDOW_FRAMES:
            heights[u] = (peak - NOISE_LIFT * noise) * (1 - 2 * side)
    sums.fill(0)
    return heights
