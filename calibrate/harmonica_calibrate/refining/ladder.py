"""A grid's levels of effort as rungs that further frames are dealt to, with room for one more at each end."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from harmonica_calibrate.numerics.regression import angle_effect
from harmonica_calibrate.preparing.efforts import (
    LEAST_RATIO,
    LEAST_VISIT_S,
    STEP_FRAMES,
    without_passages,
)
from harmonica_calibrate.publishing.levels import (
    GAUGE_WINDOW_FRAMES,
    HIGHEST_QUANTILE,
    gauge_weights,
    gauged,
    peak_power,
    rising_efforts,
    with_hidden_ids,
)
from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.decoding.whole_arrays import HeardGrid, level_bounds
from harmonica_rt.kernels.tables import lattice, read_table
from harmonica_rt.model import EffortGauge, Grid, Level, Model

WIDEST_RATIO = 4.0  # of the powers that one level is fitted to
MOST_LEVELS = 4  # with so many, none is added below
USUAL_PEAK = 2.5  # times a level's power
TOP_OVER_MEAN = 1.2  # of the power in a steady calibration
LEAST_REACH = 1 / TOP_OVER_MEAN  # of an old level's power, for frames to replace it; a steady repeat has that
NO_RUNG = -1


@dataclass(frozen=True, eq=False)
class Rung:
    """Powers are shares of the earlier model's top."""

    low: float
    high: float
    old: Level | None


@dataclass(frozen=True, eq=False)
class Refit:
    """A rung's new level."""

    level: Level
    firing: set[int]  # the ids of the units that fire there
    emg: Floats  # the usable frames that it was fitted to
    places: Floats


class Ladder:
    def __init__(self, grid: Grid, model: Model, first: HeardGrid) -> None:
        self._grid, self._rate_hz = grid, model.rate_hz / model.decimation
        self._gauge = grid.gauge or _first_gauge(grid, model, first)
        powers = np.square([level.effort for level in grid.levels])
        bounds = [powers[0] / LEAST_RATIO**1.5, *level_bounds(powers)[:-1], LEAST_RATIO]
        self.rungs = list(map(Rung, bounds, bounds[1:], grid.levels))
        self.rungs.append(Rung(bounds[-1], WIDEST_RATIO * bounds[-1], None))
        if len(grid.levels) < MOST_LEVELS:
            self.rungs.insert(0, Rung(bounds[0] / WIDEST_RATIO, bounds[0], None))

    def numbers(self, heard: HeardGrid) -> Ints:
        """Each frame's rung, or NO_RUNG."""
        powers = self._powers(heard.channels, heard.places).reshape(-1, STEP_FRAMES).mean(axis=1)
        steps = GAUGE_WINDOW_FRAMES // STEP_FRAMES
        powers = median_filter(uniform_filter1d(powers, steps), steps + 1)
        numbers = np.searchsorted([rung.low for rung in self.rungs], powers) - 1
        numbers = without_passages(numbers, LEAST_VISIT_S * self._rate_hz / STEP_FRAMES)
        return np.where(powers < self.rungs[-1].high, numbers, NO_RUNG).repeat(STEP_FRAMES)

    def effort(self, rung: Rung, refit: Refit | None) -> float:
        """A level keeps its own, so that the efforts at which it is in use stay as they were."""
        if rung.old or not refit:
            return rung.old.effort if rung.old else rung.high**0.5
        return float(np.clip(self._highest_power(refit.emg, refit.places), rung.low, rung.high) ** 0.5)

    def is_reached(self, rung: Rung, emg: Floats, places: Floats) -> bool:
        """Filters fitted to less than a level's effort fail at that, and no held-out time shows it."""
        return not rung.old or self._highest_power(emg, places) >= LEAST_REACH * rung.old.effort**2

    def with_refits(self, refits: Mapping[Rung, Refit]) -> Grid:
        """The grid with these levels, and the old ones on the other rungs."""
        chosen = {rung: refits[rung].level if rung in refits else rung.old for rung in self.rungs}
        levels = {rung: level for rung, level in chosen.items() if level}
        efforts = np.array([self.effort(rung, refits.get(rung)) for rung in levels])
        peaks = np.array([self._peak_power(rung, refits.get(rung)) for rung in levels])
        covariance, weights, gains = self._grid.covariance, self._gauge.weights, np.ones(len(levels))
        if top := refits.get([*levels][-1]):
            # The guards go by the top level's covariance, and the gauge reads that level's components.
            mean_effort = self._powers(top.emg, top.places).mean() ** 0.5
            covariance = top.emg.T @ top.emg / len(top.emg) * (efforts[-1] / mean_effort) ** 2 / TOP_OVER_MEAN
            weights = gauge_weights(top.level.spatial, covariance)
            new, old = (top.level.spatial, weights), (self._grid.top.spatial, self._gauge.weights)
            gains = np.array([_power(each, *new) / _power(each, *old) for each in levels.values()])
        top_power = gains[-1] * efforts[-1] ** 2
        gauge = EffortGauge(
            weights, np.asarray(self._gauge.top_power * top_power, np.float32), gains * peaks / top_power
        )
        rising = zip(
            _with_hidden_ids(levels, refits),
            rising_efforts(efforts * np.sqrt(gains / top_power)),
            strict=True,
        )
        if (emphasised := self._grid.emphasised_powers) is not None:
            emphasised = (emphasised * covariance.diagonal() / self._grid.covariance.diagonal()).astype(
                np.float32
            )
        return replace(
            self._grid,
            emphasised_powers=emphasised,
            covariance=covariance.astype(np.float32),
            levels=tuple(replace(level, effort=effort, spans=None) for level, effort in rising),
            gauge=gauge if len(levels) > 1 else None,
        )

    def _peak_power(self, rung: Rung, refit: Refit | None) -> float:
        if refit:
            return peak_power(self._powers(refit.emg, refit.places))
        return float(self._gauge.peak_powers[self._grid.levels.index(rung.old)])

    def _highest_power(self, emg: Floats, places: Floats) -> float:
        return float(
            np.quantile(uniform_filter1d(self._powers(emg, places), GAUGE_WINDOW_FRAMES), HIGHEST_QUANTILE)
        )

    def _powers(self, emg: Floats, places: Floats) -> Doubles:
        return gauged(emg, self._grid.top.spatial, self._gauge.weights) / self._top_powers(places)

    def _top_powers(self, places: Floats) -> Floats:
        return read_table(self._gauge.top_power[..., None], np.nan_to_num(places, nan=0.5))[:, 0]


def _power(level: Level, spatial: Floats, weights: Floats) -> float:
    """What a gauge reads of the signal that a level was fitted to."""
    overlap = level.spatial.T @ spatial
    covariance = np.asarray(level.lagged_covariances)[0, :, 0].mean(axis=0)
    return float(np.diag(overlap.T @ covariance @ overlap) @ weights)


def _with_hidden_ids(levels: Mapping[Rung, Level], refits: Mapping[Rung, Refit]) -> list[Level]:
    firing = [
        refits[rung].firing if rung in refits else set(level.hidden_ids) for rung, level in levels.items()
    ]
    published = {unit.id for level in levels.values() for unit in level.units}
    return with_hidden_ids(levels.values(), [each & published for each in firing])


def _first_gauge(grid: Grid, model: Model, heard: HeardGrid) -> EffortGauge:
    """For a grid of one level, which has none. What is `heard` shows how the angle changes the power."""
    spatial, dofs, points = grid.top.spatial, len(model.pose_axes), [axis.points for axis in model.axes]
    weights = gauge_weights(spatial, grid.covariance)
    top_power = np.full(
        np.prod(points, dtype=int), TOP_OVER_MEAN * np.diag(spatial.T @ grid.covariance @ spatial) @ weights
    )
    powers = uniform_filter1d(gauged(heard.channels, spatial, weights), GAUGE_WINDOW_FRAMES)
    is_working = ~heard.is_faulty & (powers > top_power[0] / WIDEST_RATIO)
    if is_working.any():
        effect = angle_effect(np.log(powers[is_working]), heard.places[is_working, :dofs])
        top_power *= np.exp(effect(lattice(points)[:, :dofs]).clip(-1, 1))
    return EffortGauge(weights, top_power.astype(np.float32).reshape(points), np.array([USUAL_PEAK]))
