"""Collects the spikes of clean frames, and the statistics that health and scale are judged by."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Flags, Floats, Ints
from harmonica_rt.decoding.kernels.compiled import compiled_step
from harmonica_rt.decoding.stages.bank import MAX_FRAMES
from harmonica_rt.model import Unit
from harmonica_rt.spikes import Spikes

MAX_SCORE = 2.5  # a unit's spikes keep their height, so a peak above this is an artefact
TYPICAL_SCORES = (0.7, 1.4)
_FRAMES, _HIGHEST, _NEGATIVE_ENERGY, _SPIKES, _TYPICAL = range(5)


class Window(NamedTuple):
    """A stretch of the sources, clean or not, with a value per unit."""

    highest: Doubles
    noise: Doubles  # the standard deviation, judged by the values below 0, where no spikes are
    spikes: Doubles
    typical_spikes: Doubles  # those of about the calibrated height
    signal_s: Doubles  # its length less gaps


class CollectorState(NamedTuple):
    decimation: int
    units: Ints  # (units, 3), by id: the id, its column, and the samples from a discharge to its report
    sums: Floats  # (_FRAMES..._TYPICAL, units)
    table: Ints  # (3, room for spikes): the last block's units, samples and emitted samples
    scores: Floats  # and their scores


class Collector:
    def __init__(self, units: tuple[Unit, ...], decimation: int, frame_s: float) -> None:
        rows = sorted(
            (unit.id, column, decimation * (unit.detector.confirm_frames + unit.detector.lead_frames))
            for column, unit in enumerate(units)
        )
        self._frame_s, room = frame_s, MAX_FRAMES * len(units)
        sums, table = np.zeros((5, len(units)), np.float32), np.empty((3, room), np.int64)
        self.state = CollectorState(
            int(decimation), np.array(rows, np.int64), sums, table, np.empty(room, np.float32)
        )

    def spikes(self, count: int) -> Spikes:
        """Those that `collect` has just counted."""
        table = self.state.table[:, :count].copy()
        return Spikes(table[0], table[1], table[2], self.state.scores[:count].copy())

    def close_window(self) -> Window:
        """What has passed since the last call."""
        sums = self.state.sums.astype(np.float64)
        self.state.sums[:] = 0
        noise = np.sqrt(2 * sums[_NEGATIVE_ENERGY] / np.maximum(sums[_FRAMES], 1))
        return Window(sums[_HIGHEST], noise, sums[_SPIKES], sums[_TYPICAL], sums[_FRAMES] * self._frame_s)


@compiled_step
def collect(state: CollectorState, sources: Floats, scores: Floats, clean: Flags, first_sample: int) -> int:
    """Take the separator's output for the frames from `first_sample` on, and count the spikes to report."""
    step, units, sums, table, kept_scores = state
    count = 0
    for t in range(len(sources)):
        for u in range(len(units)):
            value = sources[t, u] if abs(sources[t, u]) < np.inf else np.float32(0)
            negative = min(value, np.float32(0))
            sums[_FRAMES, u] += value != 0
            sums[_HIGHEST, u] = max(sums[_HIGHEST, u], value)
            sums[_NEGATIVE_ENERGY, u] += negative * negative
        emitted = first_sample + -first_sample % step + t * step
        for row in range(len(units)):
            column = units[row, 1]
            score = scores[t, column]
            if score > 0:
                sums[_SPIKES, column] += 1
                sums[_TYPICAL, column] += TYPICAL_SCORES[0] < score < TYPICAL_SCORES[1]
                if clean[t] and score < MAX_SCORE:
                    table[0, count], table[2, count] = units[row, 0], emitted
                    table[1, count], kept_scores[count] = emitted - units[row, 2], score
                    count += 1
    return count
