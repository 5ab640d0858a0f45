"""The one verdict on the spikes, from all that the guards have found in the signal."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from harmonica_rt.channels import as_ranges
from harmonica_rt.protocol import State, in_order, state_of

LEAST_UNITS, LEAST_SHARE = 2, 0.15  # to steer by
NOTABLE_SHARE, FORGOTTEN_SHARE = (
    0.3,
    0.15,
)  # of the units aside, for their cause to be named and dropped again

_WITHHELD = {
    "angle": ("angle_stale", "There is no recent, valid angle. Check its sensor."),
    "no_signal": ("no_signal", "The EMG is flat or not numbers. Check the amplifier and its cable."),
    "channels": ("too_many_bad_channels", "Too many electrodes are disturbed. Check the grid and its cable."),
    "scale": ("scale", "The EMG is far from the calibration's size. If this lasts, give --scale."),
}
_CAUSES = {
    "effort_high": "The effort is above the calibration's. Ease off, or calibrate at this effort.",
    "waveforms_changed": "The waveforms have changed: the grid has moved, or the muscle is tired. "
    "Use --adapt, or calibrate again with --from.",
}


class GridFindings(NamedTuple):
    name: str
    units: tuple[int, ...]
    withheld: str  # why it gives no spikes, or ""
    failed_channels: tuple[int, ...]
    has_invalid: bool  # lately, NaN or infinity
    aside: tuple[int, ...]  # the units in poor health
    by_effort: int  # how many of those were set aside at a high effort


@dataclass(frozen=True)
class Verdict:
    state: State = "running"
    details: dict[str, str] = field(default_factory=dict)  # a sentence for each reason, gravest first
    set_aside: tuple[int, ...] = ()  # unit ids


def judge(grids: Sequence[GridFindings], others: dict[str, str], before: Verdict) -> Verdict:
    """`others` are the reasons that concern no single grid. A withheld grid casts no doubt on the rest."""
    details, working = dict(others), [grid for grid in grids if not grid.withheld]
    withheld = [grid for grid in grids if grid.withheld]
    if not working:
        details |= dict(_WITHHELD[grid.withheld] for grid in withheld)
    elif withheld:
        details["grid_withheld"] = " ".join(
            f"Grid {grid.name!r} gives no spikes. {_WITHHELD[grid.withheld][1]}" for grid in withheld
        )
    if failed := sorted(channel for grid in working or grids for channel in grid.failed_channels):
        details["bad_channels"] = f"These channels have failed: {as_ranges(failed)}."
    if any(grid.has_invalid for grid in working or grids):
        details["emg_invalid"] = "Samples held NaN or infinity."
    if working:
        details |= _judge_units(working, sum(len(grid.units) for grid in grids), before)
    aside = sorted(unit for grid in grids for unit in (grid.units if grid.withheld else grid.aside))
    return Verdict(state_of(details), in_order(details), tuple(aside))


def _judge_units(working: Sequence[GridFindings], all_units: int, before: Verdict) -> dict[str, str]:
    units, aside = sum(len(grid.units) for grid in working), sum(len(grid.aside) for grid in working)
    details = {}
    if units - aside < max(min(LEAST_UNITS, all_units), LEAST_SHARE * units):
        details["unit_health"] = "Too few units are sound to steer by."
    if aside >= (FORGOTTEN_SHARE if _CAUSES.keys() & before.details else NOTABLE_SHARE) * units:
        cause = "effort_high" if 2 * sum(grid.by_effort for grid in working) >= aside else "waveforms_changed"
        details[cause] = _CAUSES[cause]
    return details
