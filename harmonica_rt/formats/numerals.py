"""Numbers as they are spelled in text tables."""

import math
import re
from datetime import UTC, datetime

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", ".", "#num!", "#value!", "#div/0!"}
_PLAIN = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'"}
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
)
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+(?:[{mark}]\d*)?")
    for mark, group in (".,", ",.")
}
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d+(?:[.,]\d+)?)")


def number(cell: str, mark: str) -> float | None:
    """The value, given the decimal mark. NaN where the cell is marked as missing, None where it is text."""
    text = cell.translate(_PLAIN).strip().removeprefix("'")
    if text.casefold() in _MISSING:
        return math.nan
    if _GROUPED[mark].fullmatch(text):
        text = re.sub(rf"[^-\d{mark}]", "", text)
    elif mark == "," and "." in text:
        return None
    try:
        return float(text.replace(mark, "."))
    except ValueError:
        return None


def is_missing(cell: str) -> bool:
    return math.isnan(number(cell, ".") or 0.0)


def is_number(cell: str) -> bool:
    return any(number(cell, mark) is not None for mark in ".,")


def is_value(cell: str) -> bool:
    return is_number(cell) or clock_seconds(cell) is not None


def decimal_mark(cell: str) -> str | None:
    """The decimal mark, where only one fits the cell: as for `1,5`, but not for `15` or `1,500`."""
    fitting = [mark for mark in ".," if number(cell, mark) is not None]
    return fitting[0] if len(fitting) == 1 else None


def clock_seconds(cell: str) -> float | None:
    """A time such as `12:30:01.250` or `2025-03-01T12:30:01.250`."""
    text = cell.strip()
    if match := _CLOCK.fullmatch(text):
        return 3600 * int(match[1] or 0) + 60 * int(match[2]) + float(match[3].replace(",", "."))
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
