"""XDF, as LabRecorder writes it. pyxdf reads the samples and synchronises the clocks."""

import io
import logging
import struct
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

import numpy as np
import pyxdf
from defusedxml.ElementTree import fromstring

from harmonica_rt.columns.roles import Column, Role, describe, role_of
from harmonica_rt.errors import InputError
from harmonica_rt.formats.contents import Contents, Track
from harmonica_rt.formats.limits import MAX_METADATA_BYTES, check_parts, check_shape, check_size
from harmonica_rt.timing.latency import PATH, declared_latency

_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER = 2, 3, 4, 6
_BOUNDARY = bytes.fromhex("43a546dccbf5410fb30ed5467383cbe4")
_VALUE_BYTES = {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "float32": 4, "double64": 8, "string": 0}
_PRECEDENCE: tuple[Role, ...] = ("angle", "emg", "other", "unknown")

logging.getLogger("pyxdf").addHandler(logging.NullHandler())  # the notes say what matters


class _WholeChunks:
    """The intact chunks. pyxdf trusts counts, and pads a cut chunk with old values."""

    def __init__(self, data: bytes) -> None:
        if not data.startswith(b"XDF:"):
            raise ValueError("it does not start as XDF does")
        self.copy = io.BytesIO(b"XDF:")
        self.headers: dict[int, Element] = {}
        self.samples: Counter[int] = Counter()
        self.damaged = False
        self._layouts: dict[int, tuple[int, int]] = {}  # the channels, and the bytes of a value
        position = self.copy.seek(4)
        while position < len(data):
            try:
                position = self._take(data, position)
            except InputError:
                raise
            except (ValueError, LookupError, ParseError, struct.error):
                self.damaged = True
                boundary = data.find(_BOUNDARY, position)
                position = boundary + len(_BOUNDARY) if boundary >= 0 else len(data)
        self.copy.seek(0)

    def _take(self, data: bytes, position: int) -> int:
        length, start = _sized_integer(data, position)
        if not 2 <= length <= len(data) - start:
            raise ValueError("a chunk runs past the end")
        tag = struct.unpack_from("<H", data, start)[0]
        chunk = memoryview(data)[start + 2 : start + length]
        if tag in (_STREAM_HEADER, _SAMPLES, _CLOCK_OFFSET, _STREAM_FOOTER):
            stream, content = struct.unpack_from("<I", chunk)[0], chunk[4:]
            if tag == _STREAM_HEADER:
                self._declare(stream, content)
            if stream in self.headers:
                self._check(tag, stream, content)
                self.copy.write(data[position : start + length])
        return start + length

    def _declare(self, stream: int, content: memoryview) -> None:
        check_size("A stream's header", len(content), MAX_METADATA_BYTES)
        header = fromstring(bytes(content).decode(errors="replace"))
        channels = int(header.findtext("channel_count", ""))
        check_shape(f"Stream {header.findtext('name')!r}", 0, channels)
        self._layouts[stream] = channels, _VALUE_BYTES[header.findtext("channel_format")]
        self.headers[stream] = header
        check_parts(len(self.headers))

    def _check(self, tag: int, stream: int, content: memoryview) -> None:
        if tag == _CLOCK_OFFSET and len(content) != 16:
            raise ValueError("a clock offset is not two numbers")
        if tag == _STREAM_FOOTER:  # by whose count pyxdf repairs a corrupt last clock offset
            check_size("A stream's footer", len(content), MAX_METADATA_BYTES)
            fromstring(bytes(content).decode(errors="replace"))
        if tag == _SAMPLES:
            count, position = _sized_integer(content, 0)
            channels, value_bytes = self._layouts[stream]
            for _ in range(count):  # each sample starts with the size of its timestamp
                position += 1 + {0: 0, 8: 8}[content[position]] + channels * value_bytes
                for _ in range(0 if value_bytes else channels):  # and each text with its length
                    position = sum(_sized_integer(content, position))
            if position != len(content):
                raise ValueError("a chunk does not hold the samples that it counts")
            self.samples[stream] += count
            check_shape("A stream", self.samples[stream], 0)


def _sized_integer(data: bytes | memoryview, position: int) -> tuple[int, int]:
    """An integer that is preceded by its size, and the position after it."""
    layout = {1: "<B", 4: "<I", 8: "<Q"}[data[position]]
    return struct.unpack_from(layout, data, position + 1)[0], position + 1 + data[position]


def read(path: Path) -> Contents:
    whole = _WholeChunks(path.read_bytes())
    notes = ["The file is cut short or damaged. What is whole is read."] * whole.damaged
    # Dejittering would smooth short dropouts away.
    streams, _ = pyxdf.load_xdf(whole.copy, dejitter_timestamps=False)
    names = {id: header.findtext("name", "") for id, header in whole.headers.items()}
    uses = Counter(name for id, name in names.items() if whole.samples[id])
    tracks = []
    for stream in streams:
        name = names[id := stream["info"]["stream_id"]]
        if (samples := len(stream["time_stamps"])) < (1 if _holds_markers(whole.headers[id]) else 2):
            notes.append(f"Stream {name!r} has {'one sample' if samples else 'no samples'}, and is left out.")
        else:
            distinct = name if name and uses[name] == 1 else f"{name}#{id}"
            tracks.append(_track(distinct, whole.headers[id], stream, notes))
    return Contents(tracks, notes=notes)


def _holds_markers(header: Element) -> bool:
    return header.findtext("channel_format") == "string" or "marker" in header.findtext("type", "").casefold()


def _track(name: str, header: Element, stream: dict[str, Any], notes: list[str]) -> Track:
    role = min(role_of(name), role_of(header.findtext("type", "")), key=_PRECEDENCE.index)
    inherited: Role = "unknown" if role == "emg" else role
    values = np.asarray(stream["time_series"])
    samples, channels = values.shape
    described = header.findall("desc/channels/channel")
    columns = [_column(each, inherited) for each in described] + [Column(role=inherited)] * channels
    if values.dtype.kind == "U":
        markers, values = np.unique(values, return_inverse=True)
        columns = [replace(each, role="other", markers=tuple(markers.tolist())) for each in columns]
    rate_hz = float(header.findtext("nominal_srate", "0"))
    latency_s, remarks = declared_latency(name, header.findtext("/".join(["desc", *PATH]), ""))
    notes += remarks
    return Track(
        name,
        samples,
        columns[:channels],
        values.__getitem__,
        rates_hz=(rate_hz,) if rate_hz else (),
        times_s=stream["time_stamps"] - latency_s,
        named_emg=role == "emg",
        is_stamped=True,
        latency_s=latency_s,
        holds_markers=_holds_markers(header),
    )


def _column(channel: Element, inherited: Role) -> Column:
    by_type = role_of(channel.findtext("type", ""))  # connectors call every channel EMG, counters too
    otherwise = by_type if by_type in ("angle", "other") and inherited != "angle" else inherited
    return describe(channel.findtext("label", ""), channel.findtext("unit", ""), otherwise)
