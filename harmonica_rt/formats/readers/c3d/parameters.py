"""A C3D file's parameters. The c3d package decodes each; its own reader refuses many that labs write."""

import io
import struct
from collections.abc import Iterator
from itertools import count
from typing import Any, BinaryIO

import c3d
import numpy as np

from harmonica_rt.arrays import Doubles, Floats

BLOCK_BYTES = 512
PROCESSORS = INTEL, DEC, MIPS = 84, 85, 86
_MAX_SECTION_BYTES = 1 << 20  # more than 255 blocks, whose count wraps


class Parameters:
    """By `GROUP:NAME`. Of two with one name, the later counts. `file` is at the start of their section."""

    def __init__(self, file: BinaryIO, processor: int) -> None:
        self.order = ">" if processor == MIPS else "<"
        self._is_dec = processor == DEC
        self._types = c3d.DataTypes(processor)
        entries = list(self._entries(file.read(_MAX_SECTION_BYTES)))
        groups = {-group: name for group, name, _ in entries if group < 0}
        self._bodies = {f"{groups.get(group)}:{name}": body for group, name, body in entries if group > 0}

    def floats(self, content: bytes) -> Floats:
        if self._is_dec:  # its words are swapped, and its exponent is 2 higher
            swapped = np.frombuffer(content, "<u2").reshape(-1, 2)[:, ::-1].ravel()
            return np.asarray(swapped.view("<f4") / 4, np.float32)
        return np.asarray(np.frombuffer(content, f"{self.order}f4"), np.float32)

    def numbers(self, key: str, *, unsigned: bool = False) -> Doubles:
        """In whatever type and shape they were written."""
        parts: list[Any] = [np.zeros(0)]
        for part in self._parts(key):
            if (size := part.bytes_per_element) == 4:
                parts.append(self.floats(part.bytes))
            elif size in (1, 2):
                parts.append(np.frombuffer(part.bytes, f"{self.order}{'u' if unsigned else 'i'}{size}"))
        return np.concatenate(parts)

    def number(self, key: str, otherwise: float) -> float:
        """Of a whole number, one that is never negative."""
        return float(next(iter(self.numbers(key, unsigned=True)), otherwise))

    def texts(self, key: str, length: int | None = None) -> list[str]:
        texts: list[str] = []
        for part in self._parts(key):
            width = (*part.dimensions, 1)[0]
            cells = (part.bytes[at : at + width] for at in range(0, len(part.bytes), width or 1))
            found = [self._types.decode_string(cell).strip("\0 ") for cell in cells]
            texts += found or [""] * (*part.dimensions, 0, 0)[1]
        return texts if length is None else (texts + [""] * length)[:length]

    def _parts(self, key: str) -> Iterator[Any]:
        """A list of over 255 continues in a parameter that ends in 2, 3 and so on."""
        for number in count(1):
            if (body := self._bodies.get(f"{key}{number if number > 1 else ''}")) is None:
                return
            yield c3d.Param(key, self._types, handle=io.BytesIO(bytes(body) + b"\0"))

    def _entries(self, section: bytes) -> Iterator[tuple[int, str, memoryview]]:
        """Each one's group, name and body. A group's own entry has its number negated."""
        at = 4
        while at + 4 <= len(section):
            letters, group = struct.unpack_from("bb", section, at)
            if not (letters and group) or (link := at + 2 + abs(letters)) + 2 > len(section):
                return
            step = struct.unpack_from(f"{self.order}H", section, link)[0]
            name = section[at + 2 : link].decode("latin-1").strip("\0 ").upper()
            yield group, name, memoryview(section)[link + 2 : link + step if step else None]
            at = link + step if step else len(section)
