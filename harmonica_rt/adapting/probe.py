"""Decodes for the learner, which needs each peeler's source and health too, and the residual."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Flags, Floats
from harmonica_rt.decoding.guards.health import Health, HealthState, judge_spikes, review_health
from harmonica_rt.decoding.stages.bank import HELD_FRAMES
from harmonica_rt.decoding.stages.journal import Stretch
from harmonica_rt.decoding.stages.separation import Separator, Stages, carry_over, separate
from harmonica_rt.kernels.compiled import compiled
from harmonica_rt.model import Axis, Grid, Quality, Unit

REST_POWER, ARTEFACT_POWER = 0.02, 40.0  # times the calibration's
BLOCK_FRAMES = 64


class Reading(NamedTuple):
    """The columns are the peelers, then the units."""

    sources: Floats
    scores: Floats
    health: Floats  # at each spike that is sound by itself, and else 0
    residual: Floats


class Probe:
    def __init__(self, grid: Grid, axes: tuple[Axis, ...], frame_s: float) -> None:
        self._axes, self._frame_s = axes, frame_s
        every = with_peelers_as_units(grid)
        self._separator, self._health = Separator(every, axes), Health(every.units, frame_s)

    @property
    def health(self) -> list[float]:
        return self._health.figures

    def use(self, grid: Grid) -> None:
        old, self._separator = self._separator, Separator(with_peelers_as_units(grid), self._axes)
        carry_over(old.state, self._separator.state)

    def read(self, stretch: Stretch) -> Reading:
        return Reading(*_read(self._separator.state, self._health.state, *stretch[1:], self._frame_s))


def worth_learning(stretch: Stretch, usual_power: float) -> Stretch:
    """Without rest and artefacts, or the blocks beside a fault, which may hold its unnoticed start."""
    power = np.square(stretch.components).sum(axis=1).reshape(-1, BLOCK_FRAMES).mean(axis=1) / usual_power
    faulty = ~stretch.usable.reshape(-1, BLOCK_FRAMES).all(axis=1) | ~(power < ARTEFACT_POWER)
    near_fault = np.convolve(faulty, np.ones(3), "same") > 0
    components = np.where(faulty.repeat(BLOCK_FRAMES)[:, None], np.float32(0), stretch.components)
    usable = (~near_fault & (power > REST_POWER)).repeat(BLOCK_FRAMES)
    return Stretch(stretch.channels.copy(), components, np.nan_to_num(stretch.places, nan=0.5), usable)


def with_peelers_as_units(grid: Grid) -> Grid:
    unknown = Quality(np.nan, (), False, np.nan, np.nan, np.nan, np.nan, 0, np.nan)
    qualities = {unit.origin.peeler: unit.quality for unit in grid.units if unit.origin}
    peelers = tuple(
        Unit(each.separator, each.compensator, each.gains, each.detector, -1, qualities.get(index, unknown))
        for index, each in enumerate(grid.peelers)
    )
    return replace(grid, units=peelers + grid.units)


@compiled
def _read(
    stages: Stages, health: HealthState, components: Floats, places: Floats, usable: Flags, frame_s: float
) -> tuple[Floats, Floats, Floats, Floats]:
    shape = len(components), len(stages.order)
    sources, scores, figures = (
        np.empty(shape, np.float32),
        np.empty(shape, np.float32),
        np.zeros(shape, np.float32),
    )
    residual, sound = np.zeros_like(components), np.zeros(shape, np.bool_)
    for start in range(0, len(components), HELD_FRAMES):
        rows = slice(start, start + HELD_FRAMES)
        values, peaks, left, _ = separate(stages, components[rows], places[rows])
        judge_spikes(health, values, peaks, usable[rows], sound[rows])
        review_health(health, 0.0, len(values), len(values) * frame_s)
        for t in range(len(values)):
            for u in range(shape[1]):
                sources[start + t, u], scores[start + t, u] = values[t, u], peaks[t, u]
                if sound[start + t, u] and not health.units[u]["is_aside"]:
                    figures[start + t, u] = 1 / (1 + np.exp(-health.units[u]["log_odds"]))
            for j in range(left.shape[1]):
                residual[start + t, j] = left[t, j]
    return sources, scores, figures, residual
