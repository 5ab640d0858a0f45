"""What a file's samples show of themselves, where its labels and units say nothing or conflict."""

import math
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.columns.units import conversion, volts_per

_UNRELATED = 0.1  # a correlation
_SLOW_SHARE = 0.1  # of the typical column's roughness
_AUXILIARY_OFFSET = 30  # times the typical column's offset and deviation
_USUAL_EMG_UV, _USUAL_ANGLE_DEG = 70.0, 60.0  # a deviation, and a greatest value


def counts_repetitions(values: Floats) -> bool:
    """Whether these are whole numbers that rarely change, and then go up by one or restart."""
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    changes = steps[steps != 0]
    is_whole = len(known) > 0 and (known == np.round(known)).all() and 0 <= known.min() < 10
    restarts = known[1:][steps < 0]
    return bool(
        is_whole and len(changes) < len(steps) / 10 and (changes <= 1).all() and (restarts <= 1).all()
    )


def signal_kinds(values: Floats, is_marked_emg: Sequence[bool]) -> list[str]:
    """What each column looks like: "EMG", or a phrase for a message.

    A failed electrode can look slow too, so only unmarked columns at either end count as a sensor's.
    """
    kinds = ["EMG"] * values.shape[1]
    roughness, means, deviations = np.full((3, len(kinds)), np.nan)
    starts = np.arange(0, len(values) - 1, max(1, len(values) // 8192) | 1)
    pairs = np.stack([values[starts], values[starts + 1]]).transpose(2, 0, 1)
    for place, pair in enumerate(pairs):
        level, following = pair[:, np.isfinite(pair).all(axis=0)].astype(np.float64)
        if len(steps := following - level) < 16:
            continue
        means[place], deviations[place] = level.mean(), level.std()
        if np.mean(steps > 0) > 0.95 and np.quantile(steps, 0.9) < 1.5 * np.median(steps):
            kinds[place] = "a counter or clock"
        elif np.mean(level == 0) > 0.25 and _is_pulses(values[:, place]):
            kinds[place] = "a trigger or spike train"
        elif level.std() > 0:
            roughness[place] = steps.std() / level.std()
    if not (is_varying := np.isfinite(roughness)).any():
        return kinds
    is_slow = roughness < _SLOW_SHARE * np.median(roughness[is_varying])
    offsets = np.abs(means - np.median(means[is_varying]))
    is_apart = is_varying & (offsets > _AUXILIARY_OFFSET * np.median((offsets + deviations)[is_varying]))
    is_odd = (is_slow | is_apart | ~is_varying) & ~(is_varying & np.array(is_marked_emg, bool))
    for inwards in range(len(kinds)), range(len(kinds))[::-1]:
        end = [at for at in takewhile(is_odd.__getitem__, inwards) if not is_marked_emg[at]]
        # A dead electrode reads 0 or a rail's value, and a still orientation sensor several other values.
        still = [at for at in end if deviations[at] == 0 != means[at]]
        still = still if len(set(np.abs(means[still]))) > 2 else []
        while end and not (is_varying[end[-1]] or end[-1] in still):
            end.pop()
        for place in (at for at in end if kinds[at] == "EMG"):
            kinds[place] = "a force or angle" if is_slow[place] else "an auxiliary input"
    return kinds


def are_unrelated(values: Floats) -> list[bool]:
    """For each axis after time, whether neighbours along it are far less alike than along another."""
    steps = np.nan_to_num(np.diff(values.astype(np.float64), axis=0))
    steps /= np.maximum(np.linalg.norm(steps, axis=0), 1e-300)
    along = (np.moveaxis(steps, axis, 0) for axis in range(1, values.ndim))
    likeness = np.abs([(each[1:] * each[:-1]).sum(axis=1).mean() for each in along])
    return [bool(each < _UNRELATED < likeness.max() / 2) for each in likeness]


def _is_pulses(column: Floats) -> bool:
    """Whether it takes only a few levels, none below zero. An electrode's signal has both signs."""
    levels = np.unique(column[np.isfinite(column) & (column != 0)])
    return 0 < len(levels) <= 16 and bool(levels[0] > 0)


def emg_size(values: Floats) -> float:
    """The median deviation of the columns that vary, or 0."""
    sizes = np.ma.masked_invalid(values.astype(np.float64)).std(axis=0).compressed()
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0


def likelier_unit(values: Floats, *units: str) -> str:
    """Of units for EMG, or for an angle, the one that gives these samples the most usual size."""
    size = emg_size(values) if volts_per(units[0]) else np.abs(values[np.isfinite(values)]).max(initial=0)
    usual, its_unit = (_USUAL_EMG_UV, "uV") if volts_per(units[0]) else (_USUAL_ANGLE_DEG, "deg")
    return min(units, key=lambda unit: abs(math.log((size or usual) * conversion(unit, its_unit) / usual)))
