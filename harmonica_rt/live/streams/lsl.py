"""Finding, reading and offering LSL streams."""

import contextlib
import ctypes
import socket
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pylsl
from pylsl.lib import lib
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from harmonica_rt.arrays import Doubles
from harmonica_rt.errors import InputError
from harmonica_rt.timing.counter import Counts
from harmonica_rt.timing.latency import PATH, declared_latency

MAX_CHANNELS = 4096
MAX_PULL = 1024  # samples
_BUFFER_S = 5
_TIMEOUT_S = 2.0
_WIDE_FORMATS = pylsl.cf_double64, pylsl.cf_int32, pylsl.cf_int64
_SAME_CLOCK_S = 0.001  # a smaller correction is within the error of its own measurement


def _fastest_clock() -> Callable[[], float]:
    """LSL's clock. Where Python's is the very same, as on Linux, that one is cheaper to read."""
    is_same = time.perf_counter() <= pylsl.local_clock() <= time.perf_counter()
    return time.perf_counter if is_same else pylsl.local_clock


now_s = _fastest_clock()


class StreamLostError(Exception):
    """The source has gone, or does not answer."""


@dataclass(frozen=True)
class Stream:
    """A stream's metadata. Labels, types and units are one per channel, or none."""

    name: str
    kind: str
    source_id: str
    uid: str  # new whenever the source restarts
    host: str
    rate_hz: float  # 0 if irregular
    channel_count: int
    numeric: bool
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]
    latency_s: float = 0.0  # that it declares
    notes: tuple[str, ...] = ()  # for the user

    @staticmethod
    def of(info: Any) -> "Stream":
        count = info.channel_count()
        channels = list[Any]()
        node = info.desc().child("channels").child("channel")
        while not node.empty() and len(channels) <= MAX_CHANNELS:
            channels.append(node)
            node = node.next_sibling("channel")

        def per_channel(field: str) -> tuple[str, ...]:
            values = tuple(channel.child_value(field).strip() for channel in channels)
            return values if len(values) == count and any(values) else ()

        latency_s, notes = declared_latency(info.name(), info.desc().child(PATH[0]).child_value(PATH[1]))
        return Stream(
            info.name(), info.type(), info.source_id(), info.uid(), info.hostname(), info.nominal_srate(),
            count, info.channel_format() != pylsl.cf_string,
            per_channel("label"), per_channel("type"), per_channel("unit"), latency_s, tuple(notes),
        )  # fmt: skip


def discover(wait_s: float) -> list["Inlet"]:
    """All streams, unopened. Asking LSL by name would miss duplicate names, and names with an apostrophe."""
    return [Inlet(info) for info in pylsl.resolve_streams(wait_s)]


class Inlet:
    """One connection to one stream. It never reconnects by itself, as the source may have changed."""

    def __init__(self, info: Any) -> None:
        self.stream = Stream.of(info)  # without labels until `describe`
        self.correction_s = 0.0  # from the source's LSL clock to this host's
        self._info = info
        self._is_open = False
        self._peeked = 0

    def describe(self) -> None:
        try:
            self._inlet = pylsl.StreamInlet(self._info, max_buflen=_BUFFER_S, recover=False)
            self.stream = Stream.of(self._inlet.info(_TIMEOUT_S))
        except (LostError, LslTimeoutError) as error:
            raise StreamLostError from error

    def open(self, *, is_exact: bool = False) -> None:
        """Call after `describe`. Samples queue from now on. Only the first call does anything.

        Rows are float32, or with `is_exact` float64 where the stream's format holds more.
        """
        if self._is_open:
            return
        self._is_open = True
        is_wide = is_exact and self._info.channel_format() in _WIDE_FORMATS
        self._pull = lib.lsl_pull_chunk_d if is_wide else lib.lsl_pull_chunk_f
        self._rows = np.zeros((MAX_PULL, self.stream.channel_count), np.float64 if is_wide else np.float32)
        self._stamps = np.zeros(MAX_PULL)
        self._error = ctypes.c_int()
        self._first, self._rest = self._pull_arguments(0, 1), self._pull_arguments(1, MAX_PULL - 1)
        self._no_wait = ctypes.c_double(0.0), ctypes.byref(self._error)
        try:
            if self.stream.host != socket.gethostname():  # the first estimate takes over half a second
                self._inlet.time_correction(_TIMEOUT_S)
            self.follow_clock()
            self._inlet.open_stream(_TIMEOUT_S)
        except (LostError, LslTimeoutError) as error:
            raise StreamLostError from error

    def follow_clock(self) -> None:
        with contextlib.suppress(LostError, LslTimeoutError):
            correction_s = self._inlet.time_correction(0.0)
            self.correction_s = correction_s if abs(correction_s) > _SAME_CLOCK_S else 0.0

    def has_samples(self) -> bool:
        return bool(self._peeked or self._inlet.samples_available())

    def peek(self, samples: int, timeout_s: float) -> Counts:
        """The first rows, or those that come in time. The next pull gives them again. Call it only once."""
        values = self._pull(*self._pull_arguments(0, samples), ctypes.c_double(timeout_s), self._no_wait[1])
        self._peeked = values // self.stream.channel_count
        return self._rows[: self._peeked]

    def pull(self, timeout_s: float) -> tuple[Counts, Doubles]:
        """Wait for one sample, and give all that are there, as views that the next pull overwrites.

        This calls liblsl with prepared arguments, and lets it convert the values. pylsl's `pull_chunk`
        allocates and joins arrays, which takes longer than decoding does.
        """
        count = 0
        if self._peeked:
            count, self._peeked = self._peeked, 0
        elif self._pull(*self._first, ctypes.c_double(timeout_s), self._no_wait[1]):
            count = 1 + self._pull(*self._rest, *self._no_wait) // self.stream.channel_count
        elif self._error.value:
            raise StreamLostError
        return self._rows[:count], self._stamps[:count]

    def _pull_arguments(self, first: int, samples: int) -> tuple[Any, ...]:
        return (
            self._inlet.obj,
            ctypes.c_void_p(self._rows[first:].ctypes.data),
            ctypes.c_void_p(self._stamps[first:].ctypes.data),
            ctypes.c_size_t(samples * self.stream.channel_count),
            ctypes.c_size_t(samples),
        )


def open_outlet(name: str, kind: str, rate_hz: float, labels: Sequence[str], units: Sequence[str]) -> Any:
    """A float32 outlet with one channel per label. Labels and units may be empty."""
    if not name:
        raise InputError("A stream's name is empty. Give it one.")
    info = pylsl.StreamInfo(name, kind, len(labels), rate_hz, "float32", f"harmonica-rt {name}")
    channels = info.desc().append_child("channels")
    for label, unit in zip(labels, units, strict=True):
        channels.append_child("channel").append_child_value("label", label).append_child_value("unit", unit)
    try:
        return pylsl.StreamOutlet(info, max_buffered=_BUFFER_S)
    except RuntimeError as error:
        raise InputError(
            f"LSL has no free port for stream {name!r}. Close other streams, or wait a minute."
        ) from error
