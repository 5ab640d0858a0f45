"""Physical units, as files and streams spell them."""

import math
import re

_VOLTS = re.compile(r"(n|nano|u|μ|micro|m|milli|)v(?:olts?)?")
_PREFIXES = {"n": 1e-9, "nano": 1e-9, "u": 1e-6, "μ": 1e-6, "micro": 1e-6, "m": 1e-3, "milli": 1e-3, "": 1.0}
_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millis", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "μs", "microseconds"), 1e-6),
    "ns": 1e-9,
    "min": 60.0,
}
_DEGREES = {
    **dict.fromkeys(("deg", "degree", "degrees", "°"), 1.0),
    **dict.fromkeys(("deg.", "degs", "º", "grad", "degrés", "grados", "gradi", "graus"), 1.0),
    **dict.fromkeys(("rad", "radian", "radians"), math.degrees(1)),
}
_FOREIGN = re.compile(
    r"[km]?n(?:[ .*·-]?[mc]?m)?(?:/kg)?|newtons?|kgf?|g|(?:(?:ft|in).?)?lb[sf]?|mm|cm|m|hz|pa|kpa"
    r"|mmhg|cmh2o|ml|l/min|bpm|°c|%.*|.*/s.?.?"
)
_UNSCALED = re.compile(r"|a\.? ?u\.?|adc?u?|(?:adc.?)?(?:counts?|units?)|bits?|lsb|raw|n/?a|none|unknown|\W+")
_NARROW = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")  # from full-width brackets
_BRACKETED = re.compile(r"\[([^\[\]]*)\]$")
_SUFFIX = re.compile(r"\(([^()]+)\)$|[_,]([^_,]{2,})$")


def volts_per(unit: str) -> float | None:
    match = _VOLTS.fullmatch(unit.casefold())  # casefold also maps both kinds of µ to one
    return _PREFIXES[match[1]] if match else None


def seconds_per(unit: str) -> float | None:
    return _SECONDS.get(unit.casefold())


def conversion(unit: str, target: str) -> float:
    """The factor from `unit` to `target`, or 1 unless both are known voltages or both known angles."""
    size, target_size = volts_per(unit), volts_per(target)
    if not size:
        size, target_size = _DEGREES.get(unit.casefold()), _DEGREES.get(target.casefold())
    return size / target_size if size and target_size else 1.0


def is_angle_unit(unit: str) -> bool:
    return unit.casefold() in _DEGREES


def is_foreign_unit(unit: str) -> bool:
    """Whether it measures something that is neither EMG nor an angle."""
    return bool(_FOREIGN.fullmatch(unit.casefold()) or seconds_per(unit))


def is_unscaled(unit: str) -> bool:
    """Whether it names no quantity, as an empty unit and a converter's counts do."""
    return bool(_UNSCALED.fullmatch(unit.casefold()))


def is_unit(text: str) -> bool:
    return bool(volts_per(text)) or is_angle_unit(text) or is_foreign_unit(text)


def split_unit(label: str) -> tuple[str, str]:
    """`EMG 1 [uV]`, `Time (ms)`, `Knee,deg` and `angle_deg` each give a label and a unit."""
    label = label.translate(_NARROW).strip()
    if (match := _BRACKETED.search(label)) and not match[1].strip().isdigit():
        return label[: match.start()].strip(), match[1].strip()
    if (match := _SUFFIX.search(label)) and is_unit(unit := (match[1] or match[2]).strip()):
        return (label[: match.start()].strip() if match[1] else label), unit
    return label, ""
