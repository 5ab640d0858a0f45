"""What the rows above a table's first sample say: its title, headings, units and rates."""

import re
from collections import Counter
from dataclasses import replace
from itertools import accumulate, chain, islice, pairwise, zip_longest
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from harmonica_rt.columns.roles import Column, describe, role_of, without_participant
from harmonica_rt.columns.units import is_unit
from harmonica_rt.errors import InputError
from harmonica_rt.formats.delimited import Delimited
from harmonica_rt.formats.numerals import is_value
from harmonica_rt.formats.readers.text.body import Body
from harmonica_rt.formats.readers.text.figures import NUMBER, hertz, loose_rates_hz, rates_hz, start_s

_MAX_TITLE_ROWS = 2200  # a title may describe each channel in a line
_MAX_ENDHEADER_LINE = 60  # where OpenSim's `endheader` is looked for
_CELL_RATE = re.compile(r"(\d[\d.,]*(?:e[-+]?\d+)?) ?(?:(k?)hz|s)", re.IGNORECASE)
_OF_ONE_COLUMN = re.compile(r"Label: *(.+?) +Sampling frequency.*?(?:start: *(\S+).*?)?(?:Unit: *(\S+).*)?")
_IN_DEGREES = re.compile(r"inDegrees *= *(yes|no)|Angles are in (degrees|radians)", re.IGNORECASE)
_NO_ROTATION = re.compile(r"(?i)[_ ]t[xyz](?:/value)?$|_u$|/(?:speed|activation)$")  # OpenSim's names
_KEY = re.compile(
    r"[A-Za-z ]+=|(?:CHANNEL|FP)_[A-Z_]+"
)  # leads a title's row that may have a cell per signal
_UNDERLINE = re.compile(r"[-=_]{3,}")
_COUNT = re.compile(r"\d{3,}")
_THOUSANDS = re.compile(r"\d\d?[.,]000")  # as a rate, it may mean either
_BLANK = Column(role="other")


class Timing(NamedTuple):
    rate_hz: float
    start_s: float | None


class Header:
    def __init__(self, table: Delimited) -> None:
        above, self.first_line, self._first_row = _above_samples(table)
        title_end = max((at + 1 for at, row in enumerate(above) if _ends_title(row)), default=0)
        rows = [row for row in above[title_end:] if not all(map(_UNDERLINE.fullmatch, _filled(row)))]
        headings = [row for row in rows if _is_wide(row, table.width) or _is_units(row)]
        rate_rows = [row for row in headings[1:] if _is_rate_row(row)]
        headings = [row for row in headings if row not in rate_rows]
        self._units = headings.pop() if len(headings) > 1 and _is_units(headings[-1]) else []
        self.labels = [label.strip().lstrip("#% ") for label in headings[-1]] if headings else []
        title = above[: above.index(headings[-1])] if headings else above
        self._stated_units: dict[int, str] = {}
        if self.labels and len(self.labels) + 1 == len(self._first_row) == len(_filled(self._first_row)):
            self.labels = ["row", *self.labels]  # R gives its row names no heading
        lines = [" ".join(_filled(row)) for row in above]
        self.name = lines[0] if title and len(_filled(title[0])) == 1 else ""
        self.rates_hz = rates_hz([line for line in lines if not _OF_ONE_COLUMN.match(line)])
        self.timings: dict[int, Timing] = {}  # of the columns that have their own
        self._groups: list[str] = []
        self._whole_names: list[str] = []
        self._read_keyed_rows(above)
        self._read_rate_rows(rate_rows)
        self._read_column_lines(lines)
        self._read_rotation_unit(lines)
        if "frame" in map(str.casefold, self.labels):
            self._read_capture_title(title)
        # A title may be a table too, with its values under their names.
        pairs = (zip(*two, strict=True) for two in pairwise(title) if len(two[0]) == len(two[1]) > 2)
        facts = [normalize("NFKC", line) for line in [*lines, *map(" ".join, chain(*pairs))]]
        self.start_s = start_s(facts)
        if not (self.rates_hz or self.timings or any(describe(label).is_time for label in self.labels)):
            self.rates_hz = loose_rates_hz(facts)

    def columns(self, body: Body) -> list[Column]:
        cells = zip_longest(self.labels, self._units, self._first_row, self._groups, fillvalue="")
        columns = []
        for place, (label, unit, first_cell, group) in zip(range(body.values.shape[1]), cells, strict=False):
            column = describe(label, unit.strip(" -[]()") or body.units.get(place, ""))
            if not column.unit and (place in self._stated_units or group):
                column = describe(label, self._stated_units.get(place, ""), role_of(group))
            has_numbers = np.isfinite(body.values[:, place]).any()
            if place in body.first_text and (column.role != "other" or column.is_time):
                where = f"{body.first_text[place]} in column {column.label or place}"
                if place in body.of_other_mark:
                    raise InputError(f"{where}, with another decimal mark than the rest. Use one throughout.")
                if has_numbers:
                    raise InputError(f"{where}, which is no number. Mend that cell, or leave it empty.")
            is_blank = not label.strip() and not first_cell.strip()
            if not has_numbers and (is_blank or place in body.first_text or column.role == "angle"):
                markers = body.markers(place) if place in body.first_text and not column.is_time else ()
                column = replace(column, role="other", markers=markers)  # else it is a lost electrode
            columns.append(replace(column, whole_name=self._whole_names[place]) if group else column)
        columns += [Column()] * (body.values.shape[1] - len(columns))
        while columns and columns[-1] == _BLANK:  # left by a delimiter at the end of each row
            columns.pop()
        return columns

    def _read_keyed_rows(self, above: list[list[str]]) -> None:
        """Rows such as `ChannelTitle=`. Without headings, they label the columns after the time."""
        keyed = {_key(row): _values(row) for row in above if _is_keyed(row)}
        if not (names := keyed.get("channeltitle=") or keyed.get("channel_names")):
            return
        if _is_keyed(self.labels) or names[0] not in self.labels:
            cells = [cell for cell in _filled(self._first_row) if cell[0] != "#" or is_value(cell)]
            if (first := len(cells) - len(names)) < 0:
                return
            before = [*["time"][:first], *["row"] * (first - 1)]  # a date follows the time, a number leads it
            self.labels = [*(before if "channeltitle=" in keyed else before[::-1]), *names]
            self._units = []
        first = self.labels.index(names[0])
        for key in "range=", "unitname=", "channel_units":
            for place, cell in enumerate(keyed.get(key, ()), first):
                if cell not in ("*", ""):
                    self._stated_units[place] = cell.split()[-1]
        self._read_channel_rates(keyed.get("channel_frequencies", []), first)

    def _read_channel_rates(self, cells: list[str], first: int) -> None:
        if not all(re.fullmatch(NUMBER, cell) and not _THOUSANDS.fullmatch(cell) for cell in cells):
            return
        if len(rates := set(map(hertz, cells))) == 1:
            self.rates_hz = self.rates_hz or rates
        else:
            self.timings |= {place: Timing(hertz(cell), None) for place, cell in enumerate(cells, first)}

    def _read_rate_rows(self, rows: list[list[str]]) -> None:
        for row in rows:
            for place, cell in enumerate(row):
                if (match := _CELL_RATE.fullmatch(cell.strip())) and match[2] is not None:
                    self.timings[place] = Timing(hertz(match[1], match[2]), None)

    def _read_column_lines(self, lines: list[str]) -> None:
        """Lines such as `Label: EMG 1 Sampling frequency: 1.9e+003 ... start: 0 Unit: V`."""
        places = {label: place for place, label in enumerate(self.labels)}
        for match in filter(None, map(_OF_ONE_COLUMN.fullmatch, lines)):
            if (place := places.get(match[1])) is not None and (rates := rates_hz([match[0]])):
                first_s = float(match[2].replace(",", ".")) if match[2] else None
                self.timings[place] = Timing(max(rates), first_s)
                self._stated_units[place] = match[3] or ""

    def _read_rotation_unit(self, lines: list[str]) -> None:
        if match := _IN_DEGREES.search("\n".join(lines)):
            unit = "deg" if (match[1] or match[2]).casefold() in ("yes", "degrees") else "rad"
            for place, label in enumerate(self.labels):
                if _NO_ROTATION.search(label):
                    self._stated_units[place] = "1/s" if label.endswith(("_u", "speed")) else "m"
                elif role_of(label) in ("angle", "unknown"):
                    self._stated_units[place] = unit

    def _read_capture_title(self, title: list[list[str]]) -> None:
        """Motion capture puts the rate alone in a row, and each object's name over its first column."""
        lone = [row[0] for row in map(_filled, title[-2:]) if len(row) == 1 and re.fullmatch(NUMBER, row[0])]
        self.rates_hz |= {hertz(each) for each in lone}
        if lone and not title[-1][0].strip() and self.labels[0].casefold() == "frame":
            cells = (cell.strip() for _, cell in zip_longest(self.labels, title[-1], fillvalue=""))
            objects = list(accumulate(cells, lambda last, cell: cell or last, initial=""))[1:]
            self._whole_names = [":".join(pair) for pair in zip_longest(objects, self.labels, fillvalue="")]
            self.name = " ".join(_filled(title[-3])) if len(title) > 2 else self.name  # events may come first
            self._groups = without_participant(objects)
            if max(Counter(filter(None, self.labels)).values()) > 1:
                pairs = zip(self._groups, self.labels, strict=False)
                self.labels = [f"{group}:{label}" if group and label else label for group, label in pairs]


def _filled(row: list[str]) -> list[str]:
    return [cell.strip() for cell in row if cell.strip()]


def _key(row: list[str]) -> str:
    return row[0].replace(" ", "").casefold()


def _values(row: list[str]) -> list[str]:
    """The cells after a key. An empty one keeps its place."""
    cells = [cell.strip() for cell in row[1:]]
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _is_keyed(row: list[str]) -> bool:
    return bool(row and _KEY.fullmatch(row[0].strip()))


def _is_wide(row: list[str], width: int) -> bool:
    return len(_filled(row)) > width / 2 or (len(_filled(row)) > 1 and len(row) == width < 6)


def _is_units(row: list[str]) -> bool:
    cells = _filled([cell.strip(" -[]()") for cell in row])
    return len(row) > 1 and (not cells or sum(map(is_unit, cells)) > len(cells) / 2)


def _is_rate_row(row: list[str]) -> bool:
    """Whether it is a row of rates or intervals. The headings of a list of events may follow them."""
    is_rate = [bool(_CELL_RATE.fullmatch(cell)) for cell in _filled(row)]
    return sum(is_rate) > len(is_rate) / 2 or is_rate[:2] == [True, True]


def _ends_title(row: list[str]) -> bool:
    return "".join(row).strip().casefold() == "endheader"


def _above_samples(table: Delimited) -> tuple[list[list[str]], int, list[str]]:
    """The title and headings, and the line and cells of the first sample."""
    above: list[list[str]] = []
    title_end = next((line for line, row in islice(table.rows(), _MAX_ENDHEADER_LINE) if _ends_title(row)), 0)
    for line, row in table.rows():
        cells = _filled(row)
        values = [cell for cell in cells if is_value(cell)]
        numbered = len(values) > 2 and any(
            values == [str(first + place) for place in range(len(values))] for first in (0, 1)
        )
        headed = any(_is_wide(earlier, table.width) for earlier in above[-2:])
        headed &= len(cells) > 1 or not above or len(_filled(above[-1])) > 1  # not a rate under its title
        could_start = line > title_end and (headed or (_is_wide(row, table.width) and not numbered))
        could_start &= not _is_keyed(row)
        if len(cells) > 2 and not row[0].strip() and len(set(cells)) == 1 and _COUNT.fullmatch(cells[0]):
            continue  # each signal's number of samples
        if could_start and len(values) > len(cells) / 2 and not _is_units(row):
            return above, line, row
        if len(values) == 1 and len(cells) == table.width == 2 and above and _heads_times(above, row):
            return above, line, row  # a sample with a word in it, which `Header.columns` will name
        above += [row] if cells else []
        if line > table.first_line + _MAX_TITLE_ROWS:
            break
    raise InputError(f"{table.path} has no rows of numbers near its top. Give one sample per row.")


def _heads_times(above: list[list[str]], row: list[str]) -> bool:
    labels = _filled(above[-2] if len(above) > 1 and _is_units(above[-1]) else above[-1])
    if len(labels) != 2 or any(map(is_value, labels)) or ":" in labels[0] or rates_hz([" ".join(row)]):
        return False
    return describe(labels[0]).is_time and describe(labels[1]).role != "other"
