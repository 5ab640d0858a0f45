"""Joins the causes that the grids, the pose and the caller report into the one verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from harmonica_rt.columns.naming import as_ranges
from harmonica_rt.decoding.policy import DISTRUSTS, POLICY, WITHHOLDS, flags, in_order, state_of
from harmonica_rt.protocol import SENDING_STATES, State

LEAST_UNITS, LEAST_SHARE = 2, 0.15  # that are not set aside, for the spikes to be trusted
# Of the units set aside: their cause is named from the first share on, until they fall below the second.
NOTABLE_SHARE, FORGOTTEN_SHARE = 0.3, 0.15

_FAULTS = {
    "no_signal": "The EMG is flat, repeated or not numbers. Check the amplifier and its cable.",
    "angle_stale": "There is no recent, valid angle. Check its sensor.",
    "scale": "The EMG has not the calibration's size or sign. If this lasts, give --scale.",
    "too_many_bad_channels": "Too many electrodes are disturbed. Check the grid and its cable.",
    "disturbed": "A disturbance of the whole grid hides the spikes. Check the reference and the cable.",
}
_UNIT_CAUSES = {
    "noise": "Noise has risen on all electrodes. Check the reference and the ground.",
    "effort_high": "The effort is above the calibration's. Ease off, or calibrate at this effort.",
    "waveforms_changed": "The waveforms have changed: the grid has moved, or the muscle is tired. "
    "Use --adapt, or calibrate again with --from.",
}
_OUTRUN = "The waveforms change faster than the filters can follow. If this lasts, calibrate with --from."


class Standing(NamedTuple):
    """Of a grid's units, at the present level of effort."""

    readable: int
    hidden: tuple[int, ...]  # the units that may fire, but that the level does not read
    aside: tuple[int, ...]  # the readable units in poor health
    by_effort: int  # how many of those were set aside at a high effort


class Findings(NamedTuple):
    """Of one grid."""

    name: str
    units: tuple[int, ...]
    fault: str  # the cause for which it gives no spikes, if any
    is_resuming: bool  # its fault has ended, and its spikes may be back before the next review
    notices: Mapping[str, str]  # a sentence for each of its other causes
    failed_channels: tuple[int, ...]
    standing: Standing
    is_noisy: bool


@dataclass(frozen=True)
class Verdict:
    state: State = "running"
    details: dict[str, str] = field(default_factory=dict)  # a sentence for each cause, gravest first
    aside: dict[int, str] = field(default_factory=dict)  # the cause for each unit that is set aside, by id
    failed_channels: tuple[int, ...] = ()
    withholds: bool = False  # all spikes
    flags: tuple[int, ...] = ()  # by grid: the causes that hold for all that it reads next
    stops: tuple[str, ...] = ()  # by grid: the cause that stops the outputs which draw on it, if any


class Judge:
    """An event that has passed stays in the verdict for `passing_samples`, so that it can be seen."""

    def __init__(self, passing_samples: float, *, is_adapting: bool) -> None:
        self.verdict = Verdict()
        self._passing_samples, self._is_adapting = passing_samples, is_adapting
        self._events: dict[str, tuple[str, float]] = {}  # by cause: its sentence, and its last sample
        self._shared: dict[str, Mapping[str, str]] = {}  # the causes that concern all grids, by origin
        self._grids: Sequence[Findings] = ()
        self._of_grids: dict[str, str] = {}

    def judge(self, grids: Sequence[Findings], events: Mapping[str, str], sample: int) -> None:
        for cause, text in events.items():
            self._events[cause] = text, sample + self._passing_samples
        held = {}
        if self._events:
            self._events = {cause: each for cause, each in self._events.items() if each[1] > sample}
            held = {cause: text for cause, (text, _) in self._events.items()}
        if grids != self._grids or held != self._shared.get("events"):
            self._grids, self._of_grids = grids, _grid_causes(grids, self.verdict)
            if self._is_adapting and "waveforms_changed" in self._of_grids:
                self._of_grids["waveforms_changed"] = _OUTRUN
            self.set_shared("events", held)

    def set_shared(self, origin: str, details: Mapping[str, str]) -> None:
        self._shared[origin] = dict(details)
        of_all = {cause: text for each in self._shared.values() for cause, text in each.items()}
        shared, details = list(of_all), in_order(self._of_grids | of_all)
        state, aside = state_of(details), dict[int, str]()
        if state not in SENDING_STATES:  # one grid's fault then stops them all
            shared.append(next(iter(details)))
        for grid in self._grids:
            aside |= dict.fromkeys(grid.standing.aside, "poor_health")
            aside |= dict.fromkeys(set(grid.standing.hidden) & set(grid.units), "out_of_view")
            aside |= dict.fromkeys(grid.units if grid.fault else (), grid.fault)
        verdict = Verdict(
            state,
            details,
            aside=dict(sorted(aside.items())),
            failed_channels=tuple(sorted(each for grid in self._grids for each in grid.failed_channels)),
            withholds=bool(flags(details) & WITHHOLDS),
            flags=tuple(flags(details) & DISTRUSTS | flags([*shared, *g.notices]) for g in self._grids),
            stops=tuple(_stopping([*shared, *grid.notices, grid.fault]) for grid in self._grids),
        )
        if verdict != self.verdict:
            self.verdict = verdict


def _stopping(causes: Sequence[str]) -> str:
    return next((cause for cause, rule in POLICY.items() if rule.outputs == "stop" and cause in causes), "")


def _grid_causes(grids: Sequence[Findings], before: Verdict) -> dict[str, str]:
    """While any grid works, the faults of the others give only `grid_withheld`."""
    working, faulty = [grid for grid in grids if not grid.fault], [grid for grid in grids if grid.fault]
    details = {cause: text for grid in working or grids for cause, text in grid.notices.items()}
    if working and faulty:
        details["grid_withheld"] = " ".join(
            f"Grid {grid.name!r} gives no spikes. {_FAULTS[grid.fault]}" for grid in faulty
        )
    elif any(grid.is_resuming for grid in faulty):
        details["resuming"] = "A fault has ended, and the filters are settling."
    else:
        details |= {grid.fault: _FAULTS[grid.fault] for grid in faulty}
    if "bad_channels" in details:
        failed = sorted(channel for grid in working or grids for channel in grid.failed_channels)
        details["bad_channels"] = f"These channels have failed: {as_ranges(failed)}."
    if any(grid.units for grid in working):
        details |= _unit_causes(working, sum(grid.standing.readable for grid in grids), before)
    elif not any(grid.units for grid in grids):
        details["no_units"] = "The model holds no units, so there are no spikes. Follow its outputs."
    return details


def _unit_causes(working: Sequence[Findings], all_units: int, before: Verdict) -> dict[str, str]:
    standings, details = [grid.standing for grid in working], {}
    units, aside = sum(each.readable for each in standings), sum(len(each.aside) for each in standings)
    if units - aside < max(min(LEAST_UNITS, all_units), LEAST_SHARE * units, 1):
        details["unit_health"] = "Too few units are left to steer by."
    elif aside >= NOTABLE_SHARE * units and any(grid.failed_channels for grid in working):
        details["unit_health"] = "Many units are set aside while electrodes are rebuilt."
    is_explained = any(grid.failed_channels or "clipping" in grid.notices for grid in working)
    notable = FORGOTTEN_SHARE if _UNIT_CAUSES.keys() & before.details else NOTABLE_SHARE
    if aside and aside >= notable * units and not is_explained:
        cause = (
            "effort_high" if 2 * sum(each.by_effort for each in standings) >= aside else "waveforms_changed"
        )
        cause = "noise" if any(grid.is_noisy for grid in working) else cause
        details[cause] = _UNIT_CAUSES[cause]
    return details
