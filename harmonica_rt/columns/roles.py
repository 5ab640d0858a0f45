"""Tells EMG from the columns beside it by their labels and units, in files and live streams alike."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from harmonica_rt.columns.sites import Site
from harmonica_rt.columns.units import (
    is_angle_unit,
    is_foreign_unit,
    is_unscaled,
    seconds_per,
    split_unit,
    volts_per,
)

Role: TypeAlias = Literal["emg", "angle", "spikes", "other", "unknown"]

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


@dataclass(frozen=True)
class Column:
    label: str = ""
    unit: str = ""
    role: Role = "unknown"
    is_time: bool = False
    whole_name: str = ""  # `participant:object:axis`, where the label is a part of that
    markers: tuple[str, ...] = ()  # of a column of text, whose values are places among these
    site: Site | None = None  # of an electrode, where the file says more than its label does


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
