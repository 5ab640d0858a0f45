"""Decodes buffered frames for the learner, which needs each first pass's source too, and the residual."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Flags, Floats
from harmonica_rt.decoding.detecting.bank import HELD_FRAMES
from harmonica_rt.decoding.detecting.separation import Separator, Stages, carry_over, separate
from harmonica_rt.decoding.guards.health import UNTYPICAL, Health, HealthState, judge_spikes, review_health
from harmonica_rt.kernels.compiled import compiled
from harmonica_rt.model import Axis, Level, MotorUnit


class LevelFrames(NamedTuple):
    """As one level's separator sees them."""

    components: Floats
    places: Floats
    usable: Flags  # to learn from


class DecodedFrames(NamedTuple):
    """A row for each frame."""

    sources: Floats
    scores: Floats
    health: Floats  # at each spike that is typical of its unit, and else 0
    residual: Floats


class FrameDecoder:
    """`columns` gives each unit's first pass and output. They are one for a unit that is not published."""

    def __init__(self, level: Level, axes: tuple[Axis, ...], frame_s: float) -> None:
        self._axes, self._frame_s = axes, frame_s
        self._separator = Separator(level, axes, _column_units(level))
        self.health = Health(_column_units(level), frame_s)
        outputs = {unit: column for column, unit in enumerate(level.units, len(level.motor_units))}
        self.columns = {
            unit: (first, outputs.get(unit, first)) for first, unit in enumerate(level.motor_units)
        }

    def use(self, level: Level) -> None:
        """Go on with other filters of the same units."""
        old, self._separator = self._separator, Separator(level, self._axes, _column_units(level))
        carry_over(old.state, self._separator.state)

    def read(self, frames: LevelFrames) -> DecodedFrames:
        return DecodedFrames(*_read(self._separator.state, self.health.state, *frames, self._frame_s))


def _column_units(level: Level) -> list[MotorUnit]:
    return [*(unit.first_pass_only() for unit in level.motor_units), *level.units]


@compiled
def _read(
    stages: Stages, health: HealthState, components: Floats, places: Floats, usable: Flags, frame_s: float
) -> tuple[Floats, Floats, Floats, Floats]:
    shape = len(components), len(stages.order)
    sources, scores = np.empty(shape, np.float32), np.empty(shape, np.float32)
    figures, doubts = np.zeros(shape, np.float32), np.zeros(shape, np.int64)
    residual = np.zeros_like(components)
    for start in range(0, len(components), HELD_FRAMES):
        rows = slice(start, start + HELD_FRAMES)
        values, peaks, left, _ = separate(stages, components[rows], places[rows])
        judge_spikes(health, values, peaks, usable[rows], doubts[rows])
        review_health(health, 0.0, len(values), len(values) * frame_s)
        for t in range(len(values)):
            for u in range(shape[1]):
                sources[start + t, u], scores[start + t, u] = values[t, u], peaks[t, u]
                is_typical = usable[start + t] and peaks[t, u] > 0 and not doubts[start + t, u] & UNTYPICAL
                if is_typical and not health.units[u]["is_aside"]:
                    figures[start + t, u] = 1 / (1 + np.exp(-health.units[u]["log_odds"]))
            for j in range(left.shape[1]):
                residual[start + t, j] = left[t, j]
    return sources, scores, figures, residual
