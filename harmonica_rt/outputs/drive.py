"""One grid's neural drive: 0 at rest and 1 at the calibration's top effort, whichever units are left.

Units share one drive d, so their rates rise together, and one that is slower at the top was recruited later:

    rate(d) = top rate - gain (1 - d), while that is above the rate at which a unit starts to fire

The drive is the d at which these rates have the sum that the healthy units' have. Each level of effort has
such curves for its own units, and counts by its share of the time that the rates are smoothed over.
"""

import numpy as np

from harmonica_rt.arrays import Doubles, Flags, Ints
from harmonica_rt.model import Grid, Level, Model

STARTING_HZ, RECRUITMENT_HZ = 7.0, 3.0  # where units start to fire, and how widely that varies
LEAST_GAIN_HZ = 5.0
PROPORTIONAL_SHARE = 0.15  # keeps the sum rising below every unit's threshold, so that rest gives 0
TOP_QUANTILE, STEP_S = 0.75, 0.5  # a level's top effort is the busiest quarter of its calibration
DRIVES = np.linspace(0, 3, 61)  # as shares of that


class Drive:
    def __init__(self, grid: Grid, model: Model) -> None:
        self._drives = np.unique([DRIVES * level.effort for level in grid.levels])
        self._rates_hz = np.zeros((len(self._drives), len(grid.units), len(grid.levels)))
        columns = {unit.id: column for column, unit in enumerate(grid.units)}
        for number, level in enumerate(grid.levels):
            top_hz = _top_rates_hz(grid, level, model)
            gain_hz = max(max(top_hz.values(), default=0) - STARTING_HZ, LEAST_GAIN_HZ)
            for unit in level.units:
                curve = _rates_hz(np.append(self._drives / level.effort, 1), top_hz[unit.id], gain_hz)
                self._rates_hz[:, columns[unit.id], number] = curve[:-1] * top_hz[unit.id] / curve[-1]

    def of(self, rates_hz: Doubles, healthy: Flags, level_shares: Doubles) -> float:
        sums = self._rates_hz[:, healthy].sum(axis=1) @ level_shares
        return float(np.interp(rates_hz[healthy].sum(), sums, self._drives))


def _rates_hz(drives: Doubles, top_hz: float, gain_hz: float) -> Doubles:
    rising = top_hz - gain_hz * (1 - drives)
    recruited = np.clip((rising - STARTING_HZ) / RECRUITMENT_HZ + 2 / 3, 0, 1) * np.minimum(10 * drives, 1)
    return np.asarray((1 - PROPORTIONAL_SHARE) * rising * recruited + PROPORTIONAL_SHARE * drives * top_hz)


def _top_rates_hz(grid: Grid, level: Level, model: Model) -> dict[int, float]:
    """By id. Units that were left out of the model count too, so that leaving them out moves nothing."""
    rates_hz = {unit.id: unit.quality.rate_hz for unit in level.units}
    calibrated = model.evidence.units if model.evidence else ()
    trains = {
        unit.id: _at_level(unit.spikes, level)
        for unit in calibrated
        if unit.waveform_channel in grid.channels
    }
    steps = [(train.clip(0) / (STEP_S * model.rate_hz)).astype(np.int64) for train in trains.values()]
    if length := max((int(each.max()) + 1 for each in steps if len(each)), default=0):
        counts = np.array([np.bincount(each, minlength=length) for each in steps])
        totals = counts.sum(axis=0)
        busiest = totals >= np.quantile(totals[totals > 0.2 * totals.max()], TOP_QUANTILE)
        rates_hz |= dict(zip(trains, (counts[:, busiest].mean(axis=1) / STEP_S).tolist(), strict=True))
    return {unit: float(np.fmax(rate_hz, STARTING_HZ)) for unit, rate_hz in rates_hz.items()}


def _at_level(spikes: Ints, level: Level) -> Ints:
    return (
        spikes
        if level.spans is None
        else spikes[np.searchsorted(level.spans.ravel(), spikes, "right") % 2 == 1]
    )
