"""Finds the sources that show a unit's own pulse, of any size and sign. The gain is read from those."""

import math
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Flags, Floats
from harmonica_rt.kernels.compiled import compiled, compiled_step

WINDOW_FRAMES = 128  # in which about half of the firing units have a spike
CLEAR = 6.5  # in standard deviations of the source
ONE_SIDED = 2.2  # a unit's own pulse is this much higher than deep; another unit's swings both ways
NOISE_LIFT = 0.6  # by which noise has raised a pulse that is so clear, also in standard deviations


class Extremes(NamedTuple):
    frames: Floats  # by unit
    peaks: Floats  # (above and below 0, units)
    energies: Floats


def no_extremes(units: int) -> Extremes:
    return Extremes(np.zeros(units, np.float32), *np.zeros((2, 2, units), np.float32))


@compiled_step
def follow_extremes(sums: Extremes, sources: Floats, counted: Flags) -> None:
    for t in range(len(sources)):
        for u in range(sources.shape[1] if counted[t] else 0):
            value = sources[t, u] if abs(sources[t, u]) < np.inf else np.float32(0)
            sums.frames[u] += value != 0
            for side, part in enumerate((max(value, np.float32(0)), max(-value, np.float32(0)))):
                sums.peaks[side, u] = max(sums.peaks[side, u], part)
                sums.energies[side, u] += part * part


@compiled
def take_pulses(sums: Extremes) -> Floats:
    """Each unit's pulse since the last call, or 0. The noise is judged by the side that has no pulse."""
    heights = np.zeros(len(sums.frames), np.float32)
    for u in range(len(heights)):
        side = int(sums.peaks[1, u] > sums.peaks[0, u])
        peak, noise = sums.peaks[side, u], math.sqrt(2 * sums.energies[1 - side, u] / sums.frames[u])
        is_pulse = peak > CLEAR * noise and peak > ONE_SIDED * sums.peaks[1 - side, u]
        if is_pulse and 2 * sums.frames[u] >= WINDOW_FRAMES:
            heights[u] = (peak - NOISE_LIFT * noise) * (1 - 2 * side)
    sums.frames[:], sums.peaks[:], sums.energies[:] = 0, 0, 0
    return heights
