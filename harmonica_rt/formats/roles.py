"""Tells EMG from the columns beside it: by label and unit, or else by how the samples look."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.formats.contents import Column, Role
from harmonica_rt.formats.units import (
    is_angle_unit,
    is_foreign_unit,
    is_unscaled,
    seconds_per,
    split_unit,
    volts_per,
)

_EMG_WORDS = {"emg", "semg", "hdemg", "hdsemg"}
_ANGLE_WORDS = {"angle", "angles", "gonio", "goniometer", "jntang"}
_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "seconds", "zeit", "temps", "tempo", "tiempo"}
_OTHER_WORDS = re.compile(
    r"force|torque|load|loadcell|mvc|effort|target|path|acquired|position|vel|velocity|speed|trig|triggers?"
    r"|ttl|sync|markers?|events?|stim|status|count|counter|ramp|buffer|spikes?|firings?"
    r"|mu|muaps?|sources?|ipts?|pulsetrain|dischargetimes|mask|acc|accel|accelerometer|gyro|imu|quaternions?"
    r"|ecg|ekg|cycl|cref|unnamed|pos|moment|reps?|repetitions?|cycles?|latency"
)
_WEAK_OTHER_WORDS = {"aux", "auxiliary", "bip"}  # a grid may be plugged into an input of that name
_OTHER_LABELS = {"t", "n", "index", "idx", "id", "row", "sample", "samples", "frame", "ref", "reference"}
_OTHER_LABELS |= {"sub frame", "subframe", "set", "trial"}
_PLATE_CHANNEL = re.compile(r"[FM]\d?[xyzXYZ]\d*")  # a force plate's, which may be in volts
_OTB_ELECTRODE = re.compile(r" - (\S+) \(\d+\)$")  # "Muscle - AUX 3 (Channel 1->1) - GR08MM1305 (7)"
_SHORT_TIME = re.compile(r"[tT]|t_[a-zA-Z]+|[a-zA-Z]+_t")
_IN_DEGREES = re.compile(r"(?i)(?:.* in )?degrees")
_POSITION = re.compile(r"(?i)(?<![a-z])pos(?:ition)?(?![a-z])")
_UNRELATED = 0.1  # a correlation
_SLOW_SHARE = 0.1  # of the typical column's roughness
_AUXILIARY_OFFSET = 30  # times the typical column's offset and deviation


def words(name: str) -> list[str]:
    """`rawEMGData_2` gives raw, emg, data."""
    return [word.casefold() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)]


def describe(label: str, unit: str = "", otherwise: Role = "unknown") -> Column:
    """A column, from its label and unit. The unit may end the label, as in `Force [N]`."""
    label, unit = (label.strip(), unit.strip()) if unit.strip() else split_unit(label)
    spelt = words(label.replace("mSec", "msec").replace("mS", "ms"))
    is_named_time = _names_time(label)
    if not unit and (is_named_time or (len(label) > 1 and label.casefold() != "min" and seconds_per(label))):
        unit = next(filter(seconds_per, [label, *spelt]), "")  # as in `mSec` and `time/ms`
    if not unit and _IN_DEGREES.fullmatch(label):
        unit = "deg"
    role = role_of(label, unit)
    is_time = (is_named_time or bool(seconds_per(unit))) and role != "angle" and not volts_per(unit)
    return Column(label, unit, otherwise if role == "unknown" else role, is_time)


def role_of(label: str, unit: str = "") -> Role:
    if "decomposition of" in label.casefold():
        return "other" if "source for" in label.casefold() else "spikes"
    if is_angle_unit(unit):
        return "angle"
    electrode = _OTB_ELECTRODE.search(label) if volts_per(unit) else None
    found = set(words(electrode[1] if electrode else label))
    is_other = any(map(_OTHER_WORDS.fullmatch, [*found, label.casefold()]))  # `IPTs` is one word
    if is_other or _PLATE_CHANNEL.fullmatch(label) or _names_time(label) or is_foreign_unit(unit):
        return "other"
    if found & _ANGLE_WORDS:
        return "angle"
    if found & _EMG_WORDS:
        return "emg"
    if found & _WEAK_OTHER_WORDS or label.casefold() in _OTHER_LABELS:
        return "other"
    return "emg" if electrode else "unknown"


def family(name: str) -> str:
    """What numbered names have in common."""
    return re.sub(r"\d+", "#", name)


def natural_order(name: str) -> str:
    """A key by which `ch2` sorts before `ch10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def in_volts(columns: Sequence[Column], places: Sequence[int]) -> list[int]:
    """Those of these columns that may still be EMG, if some are in volts. One that is called EMG always may.

    Columns with no unit yield only to as many in volts, as an unscaled grid may have a scaled input.
    """
    if not (voltages := [place for place in places if volts_per(columns[place].unit)]):
        return list(places)
    unscaled = [place for place in places if is_unscaled(columns[place].unit)]
    sizes = Counter(family(columns[place].label) for place in unscaled)
    if max(sizes.values(), default=0) <= len(voltages):
        kindred = {family(columns[place].label) for place in voltages}
        unscaled = [place for place in unscaled if family(columns[place].label) in kindred]
    kept = {*voltages, *unscaled}
    return [place for place in places if place in kept or columns[place].role == "emg"]


def without_participant(names: list[str]) -> list[str]:
    """Motion capture's `participant:object` names as `object`, where that keeps them distinct."""
    short = [name.rpartition(":")[2] for name in names]
    return short if len(set(short)) == len(set(names)) else names


def is_position(label: str, unit: str = "") -> bool:
    """Whether it is a dynamometer's angle: a position, with no unit or word of another quantity."""
    return bool(_POSITION.search(label)) and role_of(_POSITION.sub("", label), unit) != "other"


def _names_time(label: str) -> bool:
    return bool(_TIME_WORDS & set(words(label)) or _SHORT_TIME.fullmatch(label))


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
