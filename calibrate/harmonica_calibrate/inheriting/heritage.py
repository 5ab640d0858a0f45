"""Hands an earlier model's ids on to the units that are found again, and says what became of each."""

from dataclasses import replace

import numpy as np

from harmonica_calibrate.contracts import Fit
from harmonica_calibrate.inheriting.hints import check_ancestor, highest_peaks
from harmonica_calibrate.inheriting.matching import match_units
from harmonica_calibrate.preparing.front_end import FrontEnd
from harmonica_calibrate.publishing.selection import draft_grid
from harmonica_rt.arrays import Ints
from harmonica_rt.evidence import Fate
from harmonica_rt.formats.units import conversion
from harmonica_rt.frames import choose_decimation
from harmonica_rt.model import Axis, Grid, Model
from harmonica_rt.recording import Recording


class Heritage:
    def __init__(self, old: Model, recording: Recording) -> None:
        check_ancestor(old, recording)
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

    def hints(self, front: FrontEnd) -> list[Ints] | None:
        grid = self._ancestor(front)
        return highest_peaks(self._old, grid, self._recording) if grid else None

    def named(self, front: FrontEnd, fit: Fit, axes: tuple[Axis, ...]) -> Fit:
        """With the old ids on the candidates that match."""
        if not (grid := self._ancestor(front)):
            return fit
        factor = conversion(self._recording.angle_unit, self._old.angle_unit)
        frame_ratio = choose_decimation(self._recording.rate_hz) / self._old.decimation
        likenesses = match_units(grid, self._old.axes, draft_grid(front, fit), axes, factor, frame_ratio)
        for each in likenesses:
            self._cosines[each.unit] = max(self._cosines.get(each.unit, 0.0), each.cosine)
        candidates = (
            replace(candidate, id=each.unit) if each.is_match else candidate
            for candidate, each in zip(fit.candidates, likenesses, strict=True)
        )
        return replace(fit, candidates=tuple(candidates))

    def fates(self, new: Model) -> tuple[Fate, ...]:
        before, after = ({unit.id for unit in model.units} for model in (self._old, new))
        return tuple(
            Fate(
                unit,
                "added" if unit not in before else "kept" if unit in after else "lost",
                self._cosines.get(unit, np.nan),
            )
            for unit in sorted(before | after)
        )

    def _ancestor(self, front: FrontEnd) -> Grid | None:
        """The old grid that has most of these channels."""
        grid = max(self._old.grids, key=lambda grid: np.isin(grid.channels, front.channels).sum())
        return grid if np.isin(grid.channels, front.channels).mean() > 0.5 else None
