"""The one verdict on the spikes, from the guards' findings and from what only the caller can know."""

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from harmonica_rt.channels import as_ranges
from harmonica_rt.protocol import State, in_order, state_of

LEAST_UNITS, LEAST_SHARE = 2, 0.15  # of units in good health, for the outputs to be usable
# Of the units set aside: their cause is named from the first share on, until they fall below the second.
NOTABLE_SHARE, FORGOTTEN_SHARE = 0.3, 0.15


class Fault(IntEnum):
    """Why a grid gives no spikes. Each can cause those before it, so the last one is named."""

    NONE, CHANNELS, SCALE, ANGLE, NO_SIGNAL = range(5)


_WITHHELD = {
    Fault.ANGLE: ("angle_stale", "There is no recent, valid angle. Check its sensor."),
    Fault.NO_SIGNAL: ("no_signal", "The EMG is flat or not numbers. Check the amplifier and its cable."),
    Fault.CHANNELS: (
        "too_many_bad_channels",
        "Too many electrodes are disturbed. Check the grid and its cable.",
    ),
    Fault.SCALE: ("scale", "The EMG has not the calibration's size or sign. If this lasts, give --scale."),
}
_CAUSES = {
    "noise": "Noise has risen on all electrodes. Check the reference and the ground.",
    "effort_high": "The effort is above the calibration's. Ease off, or calibrate at this effort.",
    "waveforms_changed": "The waveforms have changed: the grid has moved, or the muscle is tired. "
    "Use --adapt, or calibrate again with --from.",
}
_OUTRUN = (
    "The waveforms have changed faster than the filters can follow. If this lasts, calibrate with --from."
)


class GridFindings(NamedTuple):
    name: str
    units: tuple[int, ...]
    withheld: Fault
    is_resuming: bool  # its fault has ended, and its spikes may be back before the next review
    failed_channels: tuple[int, ...]
    has_invalid: bool  # lately, NaN or infinity
    notices: Mapping[str, str]  # a sentence for each other reason that its signal gives
    readable: int  # how many of its units the present level of effort reads
    hidden: tuple[int, ...]  # the units that may fire, but that it does not read
    aside: tuple[int, ...]  # the readable units in poor health
    by_effort: int  # how many of those were set aside at a high effort
    is_noisy: bool
    is_legible: bool


@dataclass(frozen=True)
class Verdict:
    state: State = "running"
    details: dict[str, str] = field(default_factory=dict)  # a sentence for each reason, gravest first
    set_aside: tuple[int, ...] = ()  # unit ids
    out_of_view: tuple[int, ...] = ()  # those of them that only the effort hides


class Judge:
    """An event that has passed stays in the verdict for `passing_samples`, so that it can be seen."""

    def __init__(self, passing_samples: float, *, is_adapting: bool = False) -> None:
        self.verdict = Verdict()
        self._is_adapting = is_adapting
        self._passing_samples = passing_samples
        self._events: dict[str, tuple[str, float]] = {}  # by reason: its sentence, and its last sample
        self._judged: tuple[object, ...] = ()
        self._from_signal: dict[str, str] = {}
        self._from_outside: dict[str, dict[str, str]] = {}  # by origin

    def judge(self, grids: Sequence[GridFindings], events: Mapping[str, str], sample: int) -> None:
        self._events |= {reason: (text, sample + self._passing_samples) for reason, text in events.items()}
        held = {reason: text for reason, (text, end) in self._events.items() if end > sample}
        if (held, grids) != self._judged:
            self._judged = held, grids
            self._from_signal = held | _grid_reasons(grids, self.verdict)
            if self._is_adapting and "waveforms_changed" in self._from_signal:
                self._from_signal["waveforms_changed"] = _OUTRUN
            aside = [unit for grid in grids for unit in (grid.units if grid.withheld else grid.aside)]
            hidden = sorted(
                unit for grid in grids if not grid.withheld for unit in grid.hidden if unit in grid.units
            )
            self._decide(tuple(sorted(aside + hidden)), tuple(hidden))

    def set_outside(self, origin: str, details: Mapping[str, str]) -> None:
        self._from_outside[origin] = dict(details)
        self._decide(self.verdict.set_aside, self.verdict.out_of_view)

    def _decide(self, set_aside: tuple[int, ...], out_of_view: tuple[int, ...]) -> None:
        details = in_order(ChainMap(*self._from_outside.values(), self._from_signal))
        if (verdict := Verdict(state_of(details), details, set_aside, out_of_view)) != self.verdict:
            self.verdict = verdict


def _grid_reasons(grids: Sequence[GridFindings], before: Verdict) -> dict[str, str]:
    """While any grid works, the withheld ones give only `grid_withheld`."""
    details: dict[str, str] = {}
    working = [grid for grid in grids if not grid.withheld]
    withheld = [grid for grid in grids if grid.withheld]
    if not working and any(grid.is_resuming for grid in withheld):
        details["resuming"] = "A fault has ended, and the filters are settling."
    elif not working and all(grid.is_legible for grid in withheld):
        details["disturbed"] = (
            "A disturbance of the whole grid hides the spikes. The outputs go on by amplitude. "
            "Check the reference, the ground and the cable."
        )
    elif not working:
        details |= dict(_WITHHELD[grid.withheld] for grid in withheld)
    elif withheld:
        details["grid_withheld"] = " ".join(
            f"Grid {grid.name!r} gives no spikes. {_WITHHELD[grid.withheld][1]}" for grid in withheld
        )
    failed = sorted(channel for grid in working or grids for channel in grid.failed_channels)
    if failed and "disturbed" not in details:
        details["bad_channels"] = f"These channels have failed: {as_ranges(failed)}."
    details |= ChainMap(*(dict(grid.notices) for grid in working or grids))
    if any(grid.has_invalid for grid in working or grids):
        details["emg_invalid"] = "Samples held NaN or infinity."
    if any(grid.units for grid in working):
        details |= _unit_reasons(working, sum(grid.readable for grid in grids), before)
    if not any(grid.units for grid in grids):
        details["no_units"] = "The model holds no units, so there are no spikes. Follow its outputs."
    return details


def _unit_reasons(working: Sequence[GridFindings], all_units: int, before: Verdict) -> dict[str, str]:
    units, aside = sum(grid.readable for grid in working), sum(len(grid.aside) for grid in working)
    details = {}
    if units - aside < max(min(LEAST_UNITS, all_units), LEAST_SHARE * units, 1):
        details["unit_health"] = "Too few units are sound to steer by."
    elif aside >= NOTABLE_SHARE * units and any(grid.failed_channels for grid in working):
        details["unit_health"] = "Many units are unsound while electrodes are rebuilt."
    is_explained = any(grid.failed_channels or "clipping" in grid.notices for grid in working)
    notable = FORGOTTEN_SHARE if _CAUSES.keys() & before.details else NOTABLE_SHARE
    if aside and aside >= notable * units and not is_explained:
        cause = "effort_high" if 2 * sum(grid.by_effort for grid in working) >= aside else "waveforms_changed"
        cause = "noise" if any(grid.is_noisy for grid in working) else cause
        details[cause] = _CAUSES[cause]
    return details
