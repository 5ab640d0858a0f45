"""Collects the spikes of clean frames into a table, and follows each unit's discharge rate."""

import math
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Flags, Floats, Ints
from harmonica_rt.decoding.stages.bandpass import frame_from
from harmonica_rt.decoding.stages.bank import MAX_FRAMES
from harmonica_rt.kernels.compiled import compiled_step
from harmonica_rt.model import MotorUnit
from harmonica_rt.protocol import RATE_SMOOTHING_S
from harmonica_rt.spikes import Spikes

MAX_SCORE = 2.5  # a unit's spikes keep their height, so a peak above this is an artefact


class CollectorState(NamedTuple):
    decimation: float
    smoothing_samples: float
    units: Ints  # (units, 3), by id: the id, its column, and the frames from a discharge to its report
    aside: Flags  # by column
    rates: Doubles  # (2, units), by column: in Hz at the last reliable spike, and that spike's sample
    table: Ints  # (3, room for spikes): the last block's units, samples and emitted samples
    scores: Floats  # and their scores
    doubtful: Flags


class Collector:
    def __init__(self, units: tuple[MotorUnit, ...], decimation: float, rate_hz: float) -> None:
        rows = sorted((unit.id, column, unit.delay_frames) for column, unit in enumerate(units))
        room = MAX_FRAMES * len(units)
        self.state = CollectorState(
            float(decimation),
            RATE_SMOOTHING_S * rate_hz,
            np.array(rows, np.int64),
            np.zeros(len(units), np.bool_),
            np.zeros((2, len(units))),
            np.empty((3, room), np.int64),
            np.empty(room, np.float32),
            np.empty(room, np.bool_),
        )

    def spikes(self, count: int, is_running: bool) -> Spikes:
        """Those that `collect` has just counted."""
        table, doubtful = self.state.table[:, :count].copy(), self.state.doubtful[:count].copy()
        trusted = ~doubtful if is_running else np.zeros(count, np.bool_)
        return Spikes(table[0], table[1], table[2], self.state.scores[:count].copy(), trusted, doubtful)

    def rates_hz(self, sample: int) -> Doubles:
        """Those of units that are set aside go on too, so that they are right when the units come back."""
        rates_hz, since = self.state.rates
        return np.asarray(rates_hz * np.exp((since - sample) / self.state.smoothing_samples))


@compiled_step
def collect(state: CollectorState, scores: Floats, clean: Flags, reliable: Flags, first_sample: int) -> int:
    """Take the separator's scores for the frames from `first_sample` on, and count the spikes to report."""
    decimation, smoothing, units, aside, rates, table, kept_scores, doubtful = state
    first_frame = frame_from(first_sample, decimation)
    count = start = 0
    while start < len(scores):
        # One sample can complete two frames, whose spikes are then ordered by unit together.
        emitted = int((first_frame + start) * decimation)
        end = frame_from(emitted + 1, decimation) - first_frame
        for row in range(len(units)):
            unit, column, delay_frames = units[row, 0], units[row, 1], units[row, 2]
            for t in range(start, end):
                if clean[t] and 0 < scores[t, column] < MAX_SCORE:
                    table[0, count] = unit
                    table[1, count] = math.floor((first_frame + t - delay_frames) * decimation)
                    table[2, count] = emitted
                    kept_scores[count] = scores[t, column]
                    doubtful[count] = aside[column] or not reliable[t, column]
                    count += 1
                    if reliable[t, column]:
                        rates[0, column] *= np.exp((rates[1, column] - emitted) / smoothing)
                        rates[0, column] += 1 / RATE_SMOOTHING_S
                        rates[1, column] = emitted
        start = end
    return count
