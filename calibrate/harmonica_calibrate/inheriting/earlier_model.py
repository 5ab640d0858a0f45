"""An earlier model as a calibration from it needs it, and what became of each of its units."""

import numpy as np

from harmonica_calibrate.contracts import GridFit
from harmonica_calibrate.inheriting.ancestry import Ancestry
from harmonica_calibrate.inheriting.heritage import heritage_of
from harmonica_rt.errors import InputError
from harmonica_rt.model import Model
from harmonica_rt.model_parts.evidence import UnitOutcome


def check_templates(old: Model, mend: str) -> None:
    if old.follows_time:
        raise InputError(f"The earlier model follows time, so it fits no other recording. {mend}")
    if not all(level.templates for level in old.levels if level.motor_units):
        raise InputError(
            f"The earlier model is of the paper's recipe, and keeps no waveforms to know its units by. {mend}"
        )


def first_new_id(old: Model) -> int:
    used = {unit.id for unit in old.units} | (old.evidence.unit_ids if old.evidence else set())
    return max(old.next_id, max(used, default=-1) + 1)


def fates(old: Model, new: Model, fits: list[GridFit]) -> tuple[UnitOutcome, ...]:
    before, after = ({unit.id for unit in model.units} for model in (old, new))
    likenesses = {unit: cosine for fit in fits for unit, cosine in fit.likenesses.items()}
    return tuple(
        UnitOutcome(
            unit,
            "added" if unit not in before else "kept" if unit in after else "lost",
            likenesses.get(unit, np.nan),
        )
        for unit in sorted(before | after)
    )


def ancestry_of(old: Model) -> Ancestry:
    check_templates(old, "Calibrate without --from.")
    return Ancestry(
        "the earlier model", old.rate_hz, old.channel_count, old.decimation, old.emg_unit, old.angle_unit,
        _grids(old), [(grid.channels, heritage_of(grid, old.axes)) for grid in old.grids if grid.units],
        first_new_id(old),
    )  # fmt: skip


def _grids(old: Model) -> dict[str, list[int]] | None:
    """The old grids, with the channels that were bad then given another chance in the nearest one."""
    if not any(grid.name for grid in old.grids):
        return None
    grids = {grid.name: grid.channels.tolist() for grid in old.grids}
    for bad in old.evidence.bad_channels if old.evidence else ():
        distances = {grid.name: np.abs(grid.channels - bad.channel).min() for grid in old.grids}
        if min(distances.values()) <= 2:  # else it belongs to a grid that gave no unit
            grids[min(distances, key=distances.__getitem__)].append(bad.channel)
    return grids
