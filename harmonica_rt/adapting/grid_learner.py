"""Deals one grid's frames out to its levels, and lets one level learn at a time."""

from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from harmonica_rt.adapting.covariance import ChannelCovariance
from harmonica_rt.adapting.drift import no_drift
from harmonica_rt.adapting.frame_decoder import LevelFrames
from harmonica_rt.adapting.learner import LEAST_FRAMES, Learner
from harmonica_rt.arrays import Flags
from harmonica_rt.decoding.conditioning.frame_buffer import Frames
from harmonica_rt.model import Grid, Level, Model

LEAST_LEARNED_POWER, MOST_LEARNED_POWER = 0.02, 40.0  # times the level's in calibration
POWER_FRAMES = 64
MOST_WAITING_FRAMES, MOST_WAITING_PERIODS = 4096, 8  # of one level, so that a step stays short

Value = TypeVar("Value", bound=np.generic)


class GridUpdate(NamedTuple):
    grid: Grid
    saved: Grid  # with the calibration's thresholds
    refused: int
    moved: dict[int, float]  # by unit id


class GridLearner:
    def __init__(self, grid: Grid, model: Model) -> None:
        self._grid = self._saved = grid
        self.learners = [Learner(level, model, len(grid.levels)) for level in grid.levels]
        self._channels = ChannelCovariance(grid.covariance)
        self._waiting: list[list[LevelFrames]] = [[] for _ in grid.levels]
        self._passed = [no_drift(level.spatial.shape[1]) for level in grid.levels]

    def step(self, frames: Frames, is_unbroken: bool) -> GridUpdate | None:
        """`is_unbroken` says that the frames follow on from the last."""
        self._channels.learn(frames.channels[self._deal(frames, is_unbroken)])
        counts = [sum(int(each.usable.sum()) for each in parts) for parts in self._waiting]
        number = int(np.argmax(counts))
        if counts[number] < LEAST_FRAMES:
            return None
        parts, self._waiting[number] = self._waiting[number], []
        columns = zip(*parts, strict=True)
        latest = LevelFrames(*(np.concatenate(each)[-MOST_WAITING_FRAMES:] for each in columns))
        self._pass_drift_to(number)
        if not (update := self.learners[number].step(latest)):
            return None

        def with_level(grid: Grid, level: Level) -> Grid:
            levels = (*grid.levels[:number], level, *grid.levels[number + 1 :])
            return replace(grid, covariance=self._channels.matrix, levels=levels)

        self._grid, self._saved = with_level(self._grid, update.level), with_level(self._saved, update.saved)
        return GridUpdate(self._grid, self._saved, update.refused, update.moved)

    def _pass_drift_to(self, number: int) -> None:
        spatial = self._grid.levels[number].spatial
        total = no_drift(spatial.shape[1])
        for learner, level in zip(self.learners, self._grid.levels, strict=True):
            if learner is not self.learners[number]:
                total = total.plus(learner.drift.through(level.spatial.T @ spatial))
        if total.stretch != self._passed[number].stretch:
            self.learners[number].follow(total.plus(self._passed[number], -1))
            self._passed[number] = total

    def _deal(self, frames: Frames, is_unbroken: bool) -> Flags:
        """Without rest and artefacts, or the blocks beside a fault, which may hold its unnoticed start.

        A level also gets the blocks beside its own, for its filters to settle on. Returns all that is usable.
        """
        any_usable = np.zeros(len(frames.usable), np.bool_)
        is_sound = np.asarray(_by_block(frames.usable).all(axis=1))
        is_sound[0] &= is_unbroken
        for number in np.unique(frames.levels):
            components = frames.channels @ self._grid.levels[number].spatial
            power = _by_block(np.square(components).sum(axis=1)).mean(axis=1)
            power /= self.learners[number].usual_power
            faulty = ~is_sound | ~(power < MOST_LEARNED_POWER)
            is_own = _by_block(frames.levels == number).all(axis=1)
            is_usable = is_own & ~maximum_filter1d(faulty, 3) & (power > LEAST_LEARNED_POWER)
            usable = is_usable.repeat(POWER_FRAMES)
            components[faulty.repeat(POWER_FRAMES)] = 0
            kept = maximum_filter1d(is_own, 3).repeat(POWER_FRAMES)
            places = np.nan_to_num(frames.places[kept], nan=0.5)
            parts = [*self._waiting[number], LevelFrames(components[kept], places, usable[kept])]
            self._waiting[number] = parts[-MOST_WAITING_PERIODS:]
            any_usable |= usable
        return any_usable


def _by_block(series: NDArray[Value]) -> NDArray[Value]:
    return series.reshape(-1, POWER_FRAMES)
