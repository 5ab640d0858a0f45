"""The rates, intervals and starts that the lines of a table's title state."""

import re

from harmonica_rt.columns.units import seconds_per

_ANY = r"\d+(?:[.,]\d+)?(?:e[-+]?\d+)?"
NUMBER = (  # not 2.048, which may mean either
    r"(\d+(?:[.,]\d+)?e[-+]?\d+|\d{4,}[.,]\d+|\d+(?:[.,](?:\d\d?|000|\d{4,}|\d{3}(?= *khz)))?)"
    r"(?![.,]?\d|e[-+]?\d)"
)
_RATE = re.compile(
    r"(?i)(?:\b(?:fs|srate|(?:sampl(?:e|ing)|frame|data|capture)[ _]?(?:rate|frequency))|^\W*frequency)"
    rf"\W*(?:(k?)hz\W*)?{NUMBER} *(khz)?"
)
_LOOSE_RATE = re.compile(
    rf"(?i)(?:^\W*(?:update )?rate|sampled at)\W*{NUMBER} *(k?)hz|^\W*{NUMBER} *samples */ *s"
)
_SPAN = rf"\W*?(?:(?P<before>[a-zμ]+)\W+?)?(?P<figure>-?{_ANY}) *(?P<after>[a-zμ]+)?"
_INTERVALS = [
    re.compile(rf"(?i)\W*(?:interval|dt|sampl(?:e|ing)[ _]?(?:interval|period))\b{_SPAN}"),
    re.compile(rf"(?i){_SPAN} */ *sample"),
]
_START = re.compile(rf"(?i)\W*(?:start|begin)[ _]?time\b{_SPAN}")


def hertz(figure: str, kilo: str | None = None) -> float:
    return float(figure.replace(",", ".")) * (1000 if kilo else 1)


def rates_hz(lines: list[str]) -> set[float]:
    found = (each for line in lines for each in _RATE.findall(line))
    return {hertz(figure, before or after) for before, figure, after in found}


def loose_rates_hz(lines: list[str]) -> set[float]:
    """A last resort, since an interval may be rounded, and a bare rate may be another device's."""
    found = (each for line in lines for each in _LOOSE_RATE.findall(line))
    intervals_s = (_seconds(pattern, line) for pattern in _INTERVALS for line in lines)
    named = {hertz(figure or other, kilo) for figure, kilo, other in found}
    return rates_hz(lines) or named or {round(1 / each, 6) for each in intervals_s if each and each < 1}


def start_s(lines: list[str]) -> float | None:
    return next((each for line in lines if (each := _seconds(_START, line)) is not None), None)


def _seconds(pattern: re.Pattern[str], line: str) -> float | None:
    match = pattern.fullmatch(line)
    if match and (unit := seconds_per(match["before"] or match["after"] or "s")):
        return float(match["figure"].replace(",", ".")) * unit
    return None
