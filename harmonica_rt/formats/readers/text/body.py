"""The numbers of a text table, from its first sample on."""

import sys
from array import array
from collections.abc import Iterator

import numpy as np

from harmonica_rt.columns.units import is_unit
from harmonica_rt.errors import InputError
from harmonica_rt.formats.delimited import Delimited
from harmonica_rt.formats.limits import MAX_CHANNELS, check_shape, check_size
from harmonica_rt.formats.numerals import clock_seconds, decimal_mark, is_number, is_value, number

_MAX_FOOTER_ROWS = 200
_MIN_GROUPED_CELLS = 10  # so many cells like 1,234 among whole numbers are thousands, not decimals


class Body:
    """`values` is (rows, columns), with NaN for a cell that is empty or holds text."""

    def __init__(self, table: Delimited, first_line: int) -> None:
        self.first_text: dict[int, str] = {}  # by column: where, and what
        self.of_other_mark: set[int] = set()  # the columns in which that text is a number all the same
        self.units: dict[int, str] = {}  # by column, where the cells carry it
        self.notes: list[str] = []
        self._words: dict[int, dict[int, str]] = {}  # by column and row
        self._table = table
        self._first_line = first_line
        self._mark = self._decimal_mark()
        self.values = np.frombuffer(self._numbers()).reshape(-1, table.width)

    def markers(self, place: int) -> tuple[str, ...]:
        """Puts each word of a column in `values`, as its place among these. Lone words mark events."""
        rows = list(words := self._words[place])
        markers, places = np.unique(["", *words.values()], return_inverse=True)
        is_filled_in = np.count_nonzero(np.diff(rows) == 1) > len(rows) / 2  # and an empty cell ends a cue
        self.values[: None if is_filled_in else 1, place] = 0
        self.values[rows, place] = places[1:]
        return tuple(markers.tolist())

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        """The rows, without empty lines and comments."""
        for line, cells in self._table.rows():
            if line >= self._first_line and cells and (not cells[0].startswith("#") or is_number(cells[0])):
                yield line, cells

    def _decimal_mark(self) -> str:
        ambiguous: list[tuple[int, int, str]] = []
        whole: set[int] = set()
        marks = "," if self._table.delimiter == "," else ",."
        for line, row in self._rows():
            if len(whole) == len(row) and not any(mark in "".join(row) for mark in ",."):
                continue
            for place, cell in enumerate(row):
                if mark := decimal_mark(cell):
                    return mark
                if cell.strip(" -").isdigit():
                    whole.add(place)
                elif len(ambiguous) < 1000 and any(mark in cell for mark in marks) and cell[-1].isdigit():
                    ambiguous += [(line, place, cell.strip())] * is_number(cell)
        if not ambiguous:
            return "."
        line, _, cell = ambiguous[0]
        if sum(place in whole for _, place, _ in ambiguous) < _MIN_GROUPED_CELLS:
            raise InputError(
                f"Line {line} of {self._table.path} has {cell}, which may hold a decimal mark or a thousands "
                "separator. Save the table without thousands separators, or with four decimals."
            )
        self.notes.append(f"Numbers such as {cell} stand among whole numbers, so they are read as thousands.")
        return "." if "," in cell else ","

    def _numbers(self) -> "array[float]":
        numbers = array("d")
        held: list[tuple[int, list[str]]] = []  # odd rows, which are a footer unless more samples follow
        for line, row in self._rows():
            values = self._plain_values(row)
            if values is None and numbers and len(held) < _MAX_FOOTER_ROWS and self._is_odd(row):
                held.append((line, row))
                continue
            if len(held) != 1 or "".join(held[0][1]).strip():  # one empty row is spacing, several are a gap
                for odd in held:
                    numbers.extend(self._spelled_values(*odd, len(numbers)))
            held = []
            numbers.extend(values or self._spelled_values(line, row, len(numbers)))
            self._check_limits(numbers)
        if footer := [line for line, row in held if "".join(row).strip()]:
            self.notes.append(f"Left out the end from line {footer[0]}, which is no whole row of numbers.")
        return numbers

    def _check_limits(self, numbers: "array[float]") -> None:
        """While they are read. Either the rows or the columns may turn out to be the channels."""
        name, width = str(self._table.path), self._table.width
        check_size(name, len(numbers) * numbers.itemsize)
        if (rows := len(numbers) // width) > MAX_CHANNELS:
            check_shape(name, rows, width)

    def _is_odd(self, row: list[str]) -> bool:
        """Short, empty, or starting with a word where the rows so far started with plain numbers."""
        if len(row) < self._table.width or not "".join(row).strip():
            return True
        return 0 not in self.first_text and 0 not in self.units and not is_value(row[0])

    def _plain_values(self, row: list[str]) -> list[float] | None:
        if len(row) != self._table.width or not row[0]:
            return None
        if self._mark == ",":
            row = [cell.replace(".", "?").replace(",", ".") for cell in row]
        try:
            return [float(cell or "nan") for cell in row]
        except ValueError:
            return None

    def _spelled_values(self, line: int, row: list[str], before: int) -> list[float]:
        path = self._table.path
        width = self._table.width
        if "".join(row[width:]).strip() and not _ends_in_remark(row, width):
            raise InputError(
                f"Line {line} of {path} has {len(row)} cells, where most have {width}. Mend that line. "
                "Decimal commas need semicolons or tabs between the cells."
            )
        values = [np.nan] * width
        for place, cell in enumerate(row[:width]):
            if (value := self._value(cell, place)) is not None:
                values[place] = value
                continue
            self._words.setdefault(place, {})[before // width] = sys.intern(cell.strip())
            if place not in self.first_text:
                self.first_text[place] = f"Line {line} of {path} has {cell.strip()[:40]!r}"
                self.of_other_mark |= {place} if decimal_mark(cell) else set()
        return values

    def _value(self, cell: str, place: int) -> float | None:
        if (value := number(cell, self._mark)) is not None:
            return value
        figure, _, unit = cell.strip().rpartition(" ")
        if figure and is_unit(unit) and self.units.setdefault(place, unit) == unit:
            return number(figure, self._mark)
        return clock_seconds(cell)


def _ends_in_remark(row: list[str], width: int) -> bool:
    """Whether the extra cell is marked or set apart as a remark, and so not due to a stray comma."""
    place, cell = next((place, cell) for place, cell in enumerate(row) if place >= width and cell.strip())
    return not is_number(cell) and (cell.startswith("#") or not row[place - 1].strip())
