"""What the rows above a table's first sample say: its title, headings, units and rates."""

import re
from collections import Counter
from dataclasses import replace
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np

from harmonica_rt.errors import InputError
from harmonica_rt.formats.contents import Column
from harmonica_rt.formats.delimited import Delimited
from harmonica_rt.formats.numerals import is_value
from harmonica_rt.formats.readers.text.body import Body
from harmonica_rt.formats.roles import describe, role_of
from harmonica_rt.formats.units import is_unit

_MAX_TITLE_ROWS = 2200  # a title may describe each channel in a line
_LONGEST_HEADER = 60  # that `endheader` closes
_NUMBER = (  # not 2.048, which may mean either
    r"(\d+(?:[.,]\d+)?e[-+]?\d+|\d{4,}[.,]\d+|\d+(?:[.,](?:\d\d?|000|\d{4,}))?)(?![.,]?\d|e[-+]?\d)"
)
_RATE = re.compile(
    r"(?:\b(?:fs|srate|(?:sampl(?:e|ing)|frame|data|capture)[ _]?(?:rate|frequency))|^\W*frequency)"
    rf"\W*(?:hz\W*)?{_NUMBER} *(khz)?",
    re.IGNORECASE,
)
_CELL_RATE = re.compile(r"(\d[\d.,]*(?:e[-+]?\d+)?) ?(?:(k?)hz|s)", re.IGNORECASE)
_OF_ONE_COLUMN = re.compile(r"Label: *(.+?) +Sampling frequency.*?(?:start: *(\S+).*?)?(?:Unit: *(\S+).*)?")
_IN_DEGREES = re.compile(r"inDegrees *= *(yes|no)|Angles are in (degrees|radians)", re.IGNORECASE)
_NO_ROTATION = re.compile(
    r"(?i)[_ ]t[xyz](?:/value)?$|_u$|/(?:speed|activation)$"
)  # among OpenSim's coordinates
_BLANK = Column(role="other")


class Timing(NamedTuple):
    rate_hz: float
    start_s: float | None


class Top:
    def __init__(self, table: Delimited) -> None:
        above, self.first_line, self._first_row = _above_samples(table)
        title_end = max((at + 1 for at, row in enumerate(above) if _ends_title(row)), default=0)
        headings = [row for row in above[title_end:] if _is_wide(row, table.width) or _is_units(row)]
        figures = [row for row in headings[1:] if _has_figures(row)]
        headings = [row for row in headings if row not in figures]
        self._units = headings.pop() if len(headings) > 1 and _is_units(headings[-1]) else []
        self.labels = [label.strip().lstrip("#% ") for label in headings[-1]] if headings else []
        title = above[: above.index(headings[-1])] if headings else above
        if self.labels and len(self.labels) + 1 == len(self._first_row) == len(_filled(self._first_row)):
            self.labels = ["row", *self.labels]  # R gives its row names no heading
        lines = [" ".join(_filled(row)) for row in above]
        self.name = lines[0] if title and len(_filled(title[0])) == 1 else ""
        self.rates_hz = {
            _hertz(*each) for line in lines if not _OF_ONE_COLUMN.match(line) for each in _RATE.findall(line)
        }
        self.timings: dict[int, Timing] = {}  # of the columns that have their own
        self._stated_units: dict[int, str] = {}
        self._groups: list[str] = []
        self._read_rate_rows(figures)
        self._read_column_lines(lines)
        self._read_rotation_unit(lines)
        if "frame" in map(str.casefold, self.labels):
            self._read_capture_title(title)

    def columns(self, body: Body) -> list[Column]:
        cells = zip_longest(self.labels, self._units, self._first_row, self._groups, fillvalue="")
        columns = []
        for place, (label, unit, first_cell, group) in zip(range(body.values.shape[1]), cells, strict=False):
            column = describe(label, unit.strip(" -[]()") or body.units.get(place, ""))
            if not column.unit and (place in self._stated_units or group):
                column = describe(label, self._stated_units.get(place, ""), role_of(group))
            has_numbers = np.isfinite(body.values[:, place]).any()
            if place in body.first_text and has_numbers and (column.role != "other" or column.is_time):
                raise InputError(
                    f"{body.first_text[place]} in column {column.label or place}, which is no number. "
                    "Mend that cell, or leave it empty."
                )
            is_blank = not label.strip() and not first_cell.strip()
            if not has_numbers and (is_blank or place in body.first_text or column.role == "angle"):
                column = replace(column, role="other")  # any other empty column is a lost electrode
            columns.append(column)
        columns += [Column()] * (body.values.shape[1] - len(columns))
        while columns and columns[-1] == _BLANK:  # left by a delimiter at the end of each row
            columns.pop()
        return columns

    def _read_rate_rows(self, rows: list[list[str]]) -> None:
        for row in rows:
            for place, cell in enumerate(row):
                if (match := _CELL_RATE.fullmatch(cell.strip())) and match[2] is not None:
                    self.timings[place] = Timing(_hertz(match[1], match[2]), None)

    def _read_column_lines(self, lines: list[str]) -> None:
        """Such as `Label: EMG 1 Sampling frequency: 1.9e+003 ... start: 0 Unit: V`."""
        places = {label: place for place, label in enumerate(self.labels)}
        for match in filter(None, map(_OF_ONE_COLUMN.fullmatch, lines)):
            if (place := places.get(match[1])) is not None and (rate := _RATE.search(match[0])):
                start_s = float(match[2].replace(",", ".")) if match[2] else None
                self.timings[place] = Timing(_hertz(*rate.groups()), start_s)
                self._stated_units[place] = match[3] or ""

    def _read_rotation_unit(self, lines: list[str]) -> None:
        if match := _IN_DEGREES.search("\n".join(lines)):
            unit = "deg" if (match[1] or match[2]).casefold() in ("yes", "degrees") else "rad"
            for place, label in enumerate(self.labels):
                if role_of(label) in ("angle", "unknown") and not _NO_ROTATION.search(label):
                    self._stated_units[place] = unit
                elif _NO_ROTATION.search(label):
                    self._stated_units[place] = "1/s" if label.endswith(("_u", "speed")) else "m"

    def _read_capture_title(self, title: list[list[str]]) -> None:
        """Motion capture puts the rate alone in a row, and each object's name over its first column."""
        lone = [
            cells[0]
            for cells in map(_filled, title[-2:])
            if len(cells) == 1 and re.fullmatch(_NUMBER, cells[0])
        ]
        self.rates_hz |= {_hertz(each) for each in lone}
        if lone and not title[-1][0].strip() and self.labels[0].casefold() == "frame":
            whole = [""]
            for _, cell in zip_longest(self.labels, title[-1], fillvalue=""):
                whole.append(cell.strip() or whole[-1])
            del whole[0]
            short = [name.rpartition(":")[2] for name in whole]  # less the participant's name
            self._groups = short if len(set(short)) == len(set(whole)) else whole
            if max(Counter(filter(None, self.labels)).values()) > 1:
                pairs = zip(self._groups, self.labels, strict=False)
                self.labels = [f"{group}:{label}" if group and label else label for group, label in pairs]


def _hertz(figure: str, kilo: str | None = None) -> float:
    return float(figure.replace(",", ".")) * (1000 if kilo else 1)


def _filled(row: list[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _is_wide(row: list[str], width: int) -> bool:
    return len(_filled(row)) > width / 2 or (len(_filled(row)) > 1 and len(row) == width < 6)


def _is_units(row: list[str]) -> bool:
    cells = _filled([cell.strip(" -[]()") for cell in row])
    return len(row) > 1 and (not cells or sum(map(is_unit, cells)) > len(cells) / 2)


def _has_figures(row: list[str]) -> bool:
    return sum(bool(_CELL_RATE.fullmatch(cell)) for cell in _filled(row)) > len(_filled(row)) / 2


def _ends_title(row: list[str]) -> bool:
    return "".join(row).strip().casefold() == "endheader"


def _above_samples(table: Delimited) -> tuple[list[list[str]], int, list[str]]:
    """The title and headings, and the line and cells of the first sample."""
    above: list[list[str]] = []
    title_end = next((line for line, row in islice(table.rows(), _LONGEST_HEADER) if _ends_title(row)), 0)
    for line, row in table.rows():
        cells = _filled(row)
        values = [cell for cell in cells if is_value(cell)]
        numbered = len(values) > 2 and any(
            values == [str(first + place) for place in range(len(values))] for first in (0, 1)
        )
        headed = any(_is_wide(earlier, table.width) for earlier in above[-2:])
        could_start = line > title_end and (headed or (_is_wide(row, table.width) and not numbered))
        if could_start and len(values) > len(cells) / 2 and not _is_units(row):
            return above, line, row
        if len(values) == 1 and len(cells) == table.width == 2 and above and _heads_times(above[-1], row):
            return above, line, row  # a sample with a word in it, which `Top.columns` will name
        above += [row] if cells else []
        if line > table.first_line + _MAX_TITLE_ROWS:
            break
    raise InputError(f"{table.path} has no rows of numbers near its top. Give one sample per row.")


def _heads_times(heading: list[str], row: list[str]) -> bool:
    labels = _filled(heading)
    is_heading = len(labels) == 2 and not any(map(is_value, labels)) and describe(labels[0]).is_time
    return (
        is_heading
        and describe(labels[1]).role != "other"
        and not _RATE.search(" ".join(row))
        and ":" not in labels[0]
    )
