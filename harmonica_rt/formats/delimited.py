"""Rows of a text table, as people, Windows and spreadsheets save one."""

import csv
import math
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, zip_longest
from pathlib import Path

import charset_normalizer

from harmonica_rt.errors import InputError
from harmonica_rt.formats.numerals import is_value

_HEAD_BYTES = 1 << 20
# Among all encodings, a cp1252 "µV" is taken for Big5. Any other code page differs in the labels alone.
_NARROW_ENCODINGS = ["utf_8", "latin_1"]
_WIDE_ENCODINGS = ["utf_16", "utf_16_be", "utf_16_le", "utf_32", "latin_1"]  # in which digits have zero bytes
_MAX_LINE_CHARS = 1 << 24
_MIN_SAMPLE_ROWS = 3  # to count as a table
_MAX_TITLE_ROWS = 12  # of a further table
_MAX_TABLES = 16
_MAX_SNIFFED_LINES = 4500
_SPACED_NUMBERS = re.compile(r"[-+]?\d+,\d+\S*\s+[-+]?\d")
_KEY = re.compile(r"[A-Za-z]+=")
_ONE_NUMBER = re.compile(r"[-+]?\d+(,\d+)?")


@dataclass(frozen=True)
class Delimited:
    path: Path
    encoding: str
    delimiter: str
    first_line: int = 1
    end_line: int | None = None

    @staticmethod
    def sniff(path: Path) -> "Delimited":
        with path.open("rb") as file:
            encoding = _encoding(file.read(_HEAD_BYTES))
        lines = _first_lines(_lines(path, encoding))
        if any("\0" in line for line in lines):
            raise InputError(f"{path} is not text. Save it as CSV, or give it the ending of its true format.")
        return Delimited(path, encoding, _delimiter(lines))

    @cached_property
    def width(self) -> int:
        """Of most rows."""
        return _usual_width(_first_lines(self._own_lines()), self.delimiter)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells."""
        return _split(self._own_lines(), self.delimiter, self.first_line)

    def records(self, *needed: str) -> Iterator[tuple[int, dict[str, str]]]:
        """The rows below the headings, by heading. Each of `needed` is a heading, or reads "this or that"."""
        rows = ((line, [cell.strip() for cell in row]) for line, row in self.rows() if "".join(row).strip())
        for _, row in rows:
            headings = [cell.casefold().replace(" ", "_") for cell in row]
            if all(set(each.split(" or ")) & set(headings) for each in needed):
                return ((at, dict(zip(headings, own + [""] * len(row), strict=False))) for at, own in rows)
        raise InputError(f"{self.path} has no columns {', and '.join(needed)}. Add those headings.")

    def tables(self) -> list["Delimited"]:
        """A new table starts where samples are followed by an empty line or a key, a title and samples."""
        starts = [1]
        last = deque[str](maxlen=_MIN_SAMPLE_ROWS)
        following: list[str] | None = None  # the lines since a possible start
        for number, line in enumerate(self._own_lines(), 1):
            is_empty = not line.strip(" \t,;|\r\n")
            if (is_empty or _KEY.match(line)) and len(last) == _MIN_SAMPLE_ROWS and self._are_samples(last):
                start = number
                following = []
            if is_empty:
                continue
            last.append(line)
            if following is not None:
                following.append(line)
                if len(following) > _MAX_TITLE_ROWS or self._are_samples(following[:1]):
                    following = None
                elif len(following) > _MIN_SAMPLE_ROWS + 1 and self._are_samples(last):
                    starts.append(start)
                    following = None
            if len(starts) > _MAX_TABLES:
                raise InputError(f"{self.path} holds over {_MAX_TABLES} tables. Save one trial per file.")
        return [replace(self, first_line=at, end_line=end) for at, end in zip_longest(starts, starts[1:])]

    def _own_lines(self) -> Iterator[str]:
        end = self.end_line and self.end_line - 1
        return islice(_lines(self.path, self.encoding), self.first_line - 1, end)

    def _are_samples(self, lines: Iterable[str]) -> bool:
        return all(all(map(is_value, cells)) for _, cells in _split(lines, self.delimiter))


def _first_lines(lines: Iterator[str]) -> list[str]:
    """Enough lines that the later half are samples."""
    first: list[str] = []
    while len(first) < _MAX_SNIFFED_LINES and (more := [line for line in islice(lines, 300) if line.strip()]):
        first += more
        if not first[len(first) // 2].lstrip()[:1].isalpha():
            break
    return first


def _encoding(head: bytes) -> str:
    end = len(head) // 4 * 4
    while end and head[end - 1] >= 0x80:  # the head may end within a character
        end -= 4
    candidates = _WIDE_ENCODINGS if b"\0" in head else _NARROW_ENCODINGS
    # With no threshold, since a table of numbers looks nothing like prose. Latin-1 fits any bytes.
    best = charset_normalizer.from_bytes(head[:end], cp_isolation=candidates, threshold=math.inf)[0]
    return best.encoding.replace("latin_1", "cp1252")  # offered as such, it would win over some true UTF-8


def _lines(path: Path, encoding: str) -> Iterator[str]:
    with path.open(encoding=encoding, errors="replace") as file:
        while line := file.readline(_MAX_LINE_CHARS):
            if len(line) == _MAX_LINE_CHARS:
                raise InputError(
                    f"{path} has a line of over {_MAX_LINE_CHARS:,} characters. Put each sample in a row."
                )
            yield line.lstrip("\ufeff").rstrip("\x1a")


def _split(lines: Iterable[str], delimiter: str, first_line: int = 1) -> Iterator[tuple[int, list[str]]]:
    if delimiter == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows = map(_with_brackets_joined, reader) if delimiter == " " else reader
    return ((first_line - 1 + reader.line_num, cells) for cells in rows)


def _with_brackets_joined(cells: list[str]) -> list[str]:
    """Between spaces, `POS (ANAT)` and `Knee [deg]` are one heading each, but `(s) (mV)` are two units."""
    if "(" not in (line := "".join(cells)) and "[" not in line:  # as in every row of samples
        return cells
    joined = cells[:1]
    for cell in cells[1:]:
        if cell.startswith(("(", "[")) and joined[-1][:1].isalpha() and joined[-1][-1] not in ")]":
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _usual_width(lines: list[str], delimiter: str) -> int:
    widths = Counter(len(cells) for _, cells in _split(lines[len(lines) // 2 :], delimiter))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _delimiter(lines: list[str]) -> str:
    for delimiter in "\t;|":
        if _usual_width(lines, delimiter) > 1:
            return delimiter
    is_one_column = len(lines) > 1 and all(_ONE_NUMBER.fullmatch(line.strip()) for line in lines[1:])
    if is_one_column and "," not in lines[0]:
        return ";"  # one column with a heading, so its commas are decimal
    if _usual_width(lines, ",") > 1 and not _SPACED_NUMBERS.match(lines[len(lines) // 2].strip()):
        return ","
    return " " if _usual_width(lines, " ") > 1 else ","
