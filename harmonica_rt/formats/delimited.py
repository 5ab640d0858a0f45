"""Rows of a text table, as people, Windows and spreadsheets save one."""

import codecs
import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from harmonica_rt.errors import InputError
from harmonica_rt.formats.numerals import is_value

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEAD_BYTES = 1 << 20
_MAX_LINE_CHARS = 1 << 24
_SPACES, _EMPTY = " ", " \t,;|\r\n"
_LEAST_SAMPLES, _LONGEST_TITLE, _MOST_TABLES = 3, 12, 16
_MOST_SNIFFED = 4500  # lines
_SPACED_NUMBERS = re.compile(r"[-+]?\d+,\d+\S*\s+[-+]?\d")
_KEY = re.compile(r"[A-Za-z]+=")
_ONE_NUMBER = re.compile(r"[-+]?\d+(,\d+)?")


@dataclass(frozen=True)
class Delimited:
    path: Path
    encoding: str
    delimiter: str
    width: int  # of most rows
    first_line: int = 1
    end_line: int | None = None

    @staticmethod
    def sniff(path: Path) -> "Delimited":
        with path.open("rb") as file:
            encoding = _encoding(file.read(_HEAD_BYTES))
        lines = _first_lines(_lines(path, encoding))
        if any("\0" in line for line in lines):
            raise InputError(f"{path} is not text. Save it as CSV, or give it the ending of its true format.")
        delimiter = _delimiter(lines)
        return Delimited(path, encoding, delimiter, _usual_width(lines, delimiter))

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row's line number and cells."""
        return (
            (line + self.first_line - 1, cells) for line, cells in _split(self._own_lines(), self.delimiter)
        )

    def tables(self) -> list["Delimited"]:
        """A further one starts where samples give way to an empty line or a key, a title and samples."""
        starts, last = [1], deque[str](maxlen=_LEAST_SAMPLES)
        following: list[str] | None = None  # the lines since then
        for number, line in enumerate(self._own_lines(), 1):
            is_empty = not line.strip(_EMPTY)
            if (is_empty or _KEY.match(line)) and len(last) == _LEAST_SAMPLES and self._are_samples(last):
                start, following = number, []
            if is_empty:
                continue
            last.append(line)
            if following is not None:
                following.append(line)
                if len(following) > _LONGEST_TITLE or self._are_samples(following[:1]):
                    following = None
                elif len(following) > _LEAST_SAMPLES + 1 and self._are_samples(last):
                    starts, following = [*starts, start], None
                    if len(starts) > _MOST_TABLES:
                        raise InputError(
                            f"{self.path} holds over {_MOST_TABLES} tables. Save one trial per file."
                        )
        parts = (
            replace(self, first_line=first, end_line=end)
            for first, end in zip(starts, [*starts[1:], None], strict=True)
        )
        return [
            replace(each, width=_usual_width(_first_lines(each._own_lines()), self.delimiter))
            for each in parts
        ]

    def _own_lines(self) -> Iterator[str]:
        return islice(
            _lines(self.path, self.encoding), self.first_line - 1, self.end_line and self.end_line - 1
        )

    def _are_samples(self, lines: Iterable[str]) -> bool:
        return all(all(map(is_value, cells)) for _, cells in _split(lines, self.delimiter))


def _first_lines(lines: Iterator[str]) -> list[str]:
    """Enough that the later half are samples."""
    first: list[str] = []
    while len(first) < _MOST_SNIFFED and (more := [line for line in islice(lines, 300) if line.strip()]):
        first += more
        if not first[len(first) // 2].lstrip()[:1].isalpha():
            break
    return first


def _encoding(head: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    for parity, encoding in enumerate(("utf-16-be", "utf-16-le")):  # ASCII leaves every other byte 0
        if head[parity::2].count(0) > 0.4 * len(head) > head[1 - parity :: 2].count(0):
            return encoding
    try:
        codecs.utf_8_decode(head)
    except UnicodeDecodeError:
        return "cp1252"  # any other code page differs in the labels alone
    return "utf-8"


def _lines(path: Path, encoding: str) -> Iterator[str]:
    with io.TextIOWrapper(path.open("rb"), encoding, errors="replace") as file:
        while line := file.readline(_MAX_LINE_CHARS):
            if len(line) == _MAX_LINE_CHARS:
                raise InputError(
                    f"{path} has a line of over {_MAX_LINE_CHARS:,} characters. Put each sample in a row."
                )
            yield line.lstrip("\ufeff").rstrip("\x1a")


def _split(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    if delimiter == _SPACES:
        lines = (line.strip().replace("\t", " ") for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    return ((reader.line_num, cells) for cells in reader)


def _usual_width(lines: list[str], delimiter: str) -> int:
    widths = Counter(len(cells) for _, cells in _split(lines[len(lines) // 2 :], delimiter))
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _delimiter(lines: list[str]) -> str:
    for delimiter in "\t;|":
        if _usual_width(lines, delimiter) > 1:
            return delimiter
    if (
        len(lines) > 1
        and "," not in lines[0]
        and all(_ONE_NUMBER.fullmatch(line.strip()) for line in lines[1:])
    ):
        return ";"  # one column with a heading, so its commas are decimal
    if _usual_width(lines, ",") > 1 and not _SPACED_NUMBERS.match(lines[len(lines) // 2].strip()):
        return ","
    return _SPACES if _usual_width(lines, _SPACES) > 1 else ","
