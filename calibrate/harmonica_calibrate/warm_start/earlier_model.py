"""Hands an earlier model's ids on to the units that are found again, and says what became of each."""

from dataclasses import replace

import numpy as np

from harmonica_calibrate.warm_start.hints import check_earlier_model, highest_peaks
from harmonica_calibrate.warm_start.matching import match_units
from harmonica_rt.arrays import Ints
from harmonica_rt.evidence import UnitOutcome
from harmonica_rt.formats.units import conversion
from harmonica_rt.frames import choose_decimation
from harmonica_rt.model import Axis, Grid, Model
from harmonica_rt.recording import Recording


class EarlierModel:
    def __init__(self, old: Model, recording: Recording) -> None:
        check_earlier_model(old, recording)
        self._old, self._recording = old, recording
        self._cosines: dict[int, float] = {}  # by old id: of the new waveform that is most like its own
        used = {unit.id for unit in old.units} | (old.evidence.unit_ids if old.evidence else set())
        self.first_new_id = max(old.next_id, max(used) + 1)

    @property
    def grids(self) -> dict[str, list[int]] | None:
        """The old grids, with the channels that were bad then given another chance in the nearest one."""
        old = self._old
        if not any(grid.name for grid in old.grids):
            return None
        grids = {grid.name: grid.channels.tolist() for grid in old.grids}
        for bad in old.evidence.bad_channels if old.evidence else ():
            distances = {grid.name: np.abs(grid.channels - bad.channel).min() for grid in old.grids}
            if min(distances.values()) <= 2:  # else it belongs to a grid that gave no unit
                grids[min(distances, key=distances.__getitem__)].append(bad.channel)
        return grids

    def hints(self, channels: Ints) -> list[Ints] | None:
        grid = self._old_grid(channels)
        return highest_peaks(self._old, grid, self._recording) if grid else None

    def named(self, grid: Grid, axes: tuple[Axis, ...]) -> Grid:
        """With the old ids on the candidates that match."""
        if not (old_grid := self._old_grid(grid.channels)):
            return grid
        factor = conversion(self._recording.angle_unit, self._old.angle_unit)
        frame_ratio = choose_decimation(self._recording.rate_hz) / self._old.decimation
        likenesses = match_units(old_grid, self._old.axes, grid, axes, factor, frame_ratio)
        for each in likenesses.values():
            self._cosines[each.unit] = max(self._cosines.get(each.unit, 0.0), each.cosine)
        matched = {unit: replace(unit, id=each.unit) for unit, each in likenesses.items() if each.is_match}
        return replace(grid, motor_units=tuple(matched.get(unit, unit) for unit in grid.motor_units))

    def fates(self, new: Model) -> tuple[UnitOutcome, ...]:
        before, after = ({unit.id for unit in model.units} for model in (self._old, new))
        return tuple(
            UnitOutcome(
                unit,
                "added" if unit not in before else "kept" if unit in after else "lost",
                self._cosines.get(unit, np.nan),
            )
            for unit in sorted(before | after)
        )

    def _old_grid(self, channels: Ints) -> Grid | None:
        """The old grid that has most of these channels."""
        grid = max(self._old.grids, key=lambda grid: np.isin(grid.channels, channels).sum())
        return grid if np.isin(grid.channels, channels).mean() > 0.5 else None
