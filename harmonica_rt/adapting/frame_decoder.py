"""Decodes buffered frames for the learner, which needs each first pass's source too, and the residual."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Flags, Floats
from harmonica_rt.decoding.guards.health import Health, HealthState, judge_spikes, review_health
from harmonica_rt.decoding.stages.bank import HELD_FRAMES
from harmonica_rt.decoding.stages.frame_buffer import Frames
from harmonica_rt.decoding.stages.separation import Separator, Stages, carry_over, separate
from harmonica_rt.kernels.compiled import compiled
from harmonica_rt.model import Axis, Grid, MotorUnit

REST_POWER, ARTEFACT_POWER = 0.02, 40.0  # times the calibration's
BLOCK_FRAMES = 64


class DecodedFrames(NamedTuple):
    """A row for each frame."""

    sources: Floats
    scores: Floats
    health: Floats  # at each spike that is reliable by itself, and else 0
    residual: Floats


class FrameDecoder:
    """`columns` gives each unit's first pass and output. They are one for a unit that is not published."""

    def __init__(self, grid: Grid, axes: tuple[Axis, ...], frame_s: float) -> None:
        self._axes, self._frame_s = axes, frame_s
        self._separator = Separator(grid, axes, _column_units(grid))
        self.health = Health(_column_units(grid), frame_s)
        outputs = {unit: column for column, unit in enumerate(grid.units, len(grid.motor_units))}
        self.columns = {
            unit: (first, outputs.get(unit, first)) for first, unit in enumerate(grid.motor_units)
        }

    def use(self, grid: Grid) -> None:
        """Go on with other filters of the same units."""
        old, self._separator = self._separator, Separator(grid, self._axes, _column_units(grid))
        carry_over(old.state, self._separator.state)

    def read(self, frames: Frames) -> DecodedFrames:
        return DecodedFrames(*_read(self._separator.state, self.health.state, *frames[1:], self._frame_s))


def worth_learning(frames: Frames, usual_power: float) -> Frames:
    """Without rest and artefacts, or the blocks beside a fault, which may hold its unnoticed start."""
    power = np.square(frames.components).sum(axis=1).reshape(-1, BLOCK_FRAMES).mean(axis=1) / usual_power
    faulty = ~frames.usable.reshape(-1, BLOCK_FRAMES).all(axis=1) | ~(power < ARTEFACT_POWER)
    near_fault = np.convolve(faulty, np.ones(3), "same") > 0
    components = np.where(faulty.repeat(BLOCK_FRAMES)[:, None], np.float32(0), frames.components)
    usable = (~near_fault & (power > REST_POWER)).repeat(BLOCK_FRAMES)
    return Frames(frames.channels.copy(), components, np.nan_to_num(frames.places, nan=0.5), usable)


def _column_units(grid: Grid) -> list[MotorUnit]:
    return [*(unit.first_pass_only() for unit in grid.motor_units), *grid.units]


@compiled
def _read(
    stages: Stages, health: HealthState, components: Floats, places: Floats, usable: Flags, frame_s: float
) -> tuple[Floats, Floats, Floats, Floats]:
    shape = len(components), len(stages.order)
    sources, scores = np.empty(shape, np.float32), np.empty(shape, np.float32)
    figures, reliable = np.zeros(shape, np.float32), np.zeros(shape, np.bool_)
    residual = np.zeros_like(components)
    for start in range(0, len(components), HELD_FRAMES):
        rows = slice(start, start + HELD_FRAMES)
        values, peaks, left, _ = separate(stages, components[rows], places[rows])
        judge_spikes(health, values, peaks, usable[rows], reliable[rows])
        review_health(health, 0.0, len(values), len(values) * frame_s)
        for t in range(len(values)):
            for u in range(shape[1]):
                sources[start + t, u], scores[start + t, u] = values[t, u], peaks[t, u]
                if reliable[start + t, u] and not health.units[u]["is_aside"]:
                    figures[start + t, u] = 1 / (1 + np.exp(-health.units[u]["log_odds"]))
            for j in range(left.shape[1]):
                residual[start + t, j] = left[t, j]
    return sources, scores, figures, residual
