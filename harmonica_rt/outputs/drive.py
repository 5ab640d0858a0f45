"""One grid's neural drive: 0 at rest and 1 at the calibration's top effort, whichever units are left.

Units share one drive d, so their rates rise together, and one that is slower at the top was recruited later:

    rate(d) = top rate - gain (1 - d), while that is above the rate at which a unit starts to fire

The drive is the d at which these rates have the sum that the healthy units' have.
"""

import numpy as np

from harmonica_rt.arrays import Doubles, Flags
from harmonica_rt.model import Grid, Model

STARTING_HZ, RECRUITMENT_HZ = 7.0, 3.0  # where units start to fire, and how widely that varies
LEAST_GAIN_HZ = 5.0
PROPORTIONAL_SHARE = 0.15  # keeps the sum rising below every unit's threshold, so that rest gives 0
TOP_QUANTILE, STEP_S = 0.75, 0.5  # the top effort is the busiest quarter of the calibration
LEVELS = np.linspace(0, 3, 61)


class Drive:
    def __init__(self, grid: Grid, model: Model) -> None:
        by_id = _top_rates_hz(grid, model)
        top_hz = np.array([by_id[unit.id] for unit in grid.units])
        gain_hz = max(max(by_id.values()) - STARTING_HZ, LEAST_GAIN_HZ)

        def rates_hz(drive: Doubles) -> Doubles:
            rising = top_hz - gain_hz * (1 - drive)
            recruited = np.clip((rising - STARTING_HZ) / RECRUITMENT_HZ + 2 / 3, 0, 1) * np.minimum(
                10 * drive, 1
            )
            return np.asarray(
                (1 - PROPORTIONAL_SHARE) * rising * recruited + PROPORTIONAL_SHARE * drive * top_hz
            )

        self._rates_hz = rates_hz(LEVELS[:, None]) * top_hz / rates_hz(np.ones(1))

    def of(self, rates_hz: Doubles, healthy: Flags) -> float | None:
        """None where no unit is healthy."""
        if not healthy.any():
            return None
        return float(np.interp(rates_hz[healthy].sum(), self._rates_hz[:, healthy].sum(axis=1), LEVELS))


def _top_rates_hz(grid: Grid, model: Model) -> dict[int, float]:
    """By id. Units that were left out of the model count too, so that leaving them out moves nothing."""
    rates_hz = {unit.id: unit.quality.rate_hz for unit in grid.units}
    calibrated = model.evidence.units if model.evidence else ()
    trains = {unit.id: unit.spikes for unit in calibrated if unit.waveform_channel in grid.channels}
    steps = [(train.clip(0) / (STEP_S * model.rate_hz)).astype(np.int64) for train in trains.values()]
    if length := max((int(each.max()) + 1 for each in steps if len(each)), default=0):
        counts = np.array([np.bincount(each, minlength=length) for each in steps])
        totals = counts.sum(axis=0)
        busiest = totals >= np.quantile(totals[totals > 0.2 * totals.max()], TOP_QUANTILE)
        rates_hz |= dict(zip(trains, (counts[:, busiest].mean(axis=1) / STEP_S).tolist(), strict=True))
    return {unit: float(np.fmax(rate_hz, STARTING_HZ)) for unit, rate_hz in rates_hz.items()}
