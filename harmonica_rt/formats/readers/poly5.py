"""TMSi's Poly5. Channels stay in the file's order."""

import re
import struct
from pathlib import Path

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.columns.roles import Column, describe
from harmonica_rt.errors import InputError
from harmonica_rt.formats.contents import Contents, Track, cut_short_notes, in_records
from harmonica_rt.formats.limits import check_shape

_HEADER = struct.Struct("<31s H 81x H 3x H i 18x i H 68x")  # see the names in `read`
_DESCRIPTORS = struct.Struct("<41p 4x 11p 80x 136x")  # the low half's name and unit; the high half is skipped
_BLOCK_HEADER_BYTES = 86
_GRID_ELECTRODE = re.compile(r"R\d+C\d+")


def read(path: Path) -> Contents:
    with path.open("rb") as file:
        magic, version, rate_hz, halves, stated, _, block_samples = _HEADER.unpack(file.read(_HEADER.size))
        if not magic.startswith(b"POLY SAMPLE FILE") or not block_samples or halves < 2 or stated < 0:
            raise ValueError("its header is not that of a Poly5 file")
        if version != 203:
            raise InputError(f"{path} is Poly5 version {version}, not 203. Export it as EDF or XDF.")
        channels = halves // 2
        check_shape(str(path), 0, channels)
        columns = [_column(*_DESCRIPTORS.unpack(file.read(_DESCRIPTORS.size))) for _ in range(channels)]
        offset = file.tell()
    block_bytes = _BLOCK_HEADER_BYTES + 4 * channels * block_samples
    blocks, rest = divmod(path.stat().st_size - offset, block_bytes)
    present = blocks * block_samples + max(0, rest - _BLOCK_HEADER_BYTES) // (4 * channels)
    samples = min(stated, present) if stated else present  # a killed recorder leaves the count at 0

    def read_blocks(first: int, end: int) -> Floats:
        content = np.fromfile(path, "u1", (end - first) * block_bytes, offset=offset + first * block_bytes)
        whole = np.pad(content, (0, -len(content) % block_bytes)).reshape(-1, block_bytes)
        return whole[:, _BLOCK_HEADER_BYTES:].copy().view("<f4").reshape(-1, channels)

    track = Track("signals", samples, columns, in_records(block_samples, read_blocks), (float(rate_hz),))
    return Contents([track], notes=cut_short_notes(samples, stated, "samples"))


def _column(name: bytes, unit: bytes) -> Column:
    label = _text(name).removeprefix("(Lo) ")
    return describe(label, _text(unit), "emg" if _GRID_ELECTRODE.fullmatch(label) else "unknown")


def _text(raw: bytes) -> str:
    try:
        return raw.decode().strip("\0 ")
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip("\0 ")
