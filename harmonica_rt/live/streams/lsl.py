"""Finding and reading LSL streams."""

import contextlib
import ctypes
import re
import socket
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pylsl
from pylsl.lib import lib
from pylsl.util import LostError
from pylsl.util import TimeoutError as LslTimeoutError

from harmonica_rt.arrays import Doubles
from harmonica_rt.timing.counter import Counts
from harmonica_rt.timing.latency import PATH, declared_latency

MAX_STREAM_CHANNELS = 4096
MAX_PULL = 1024  # samples
BUFFER_S = 5
_TIMEOUT_S = 2.0
_WIDE_FORMATS = pylsl.cf_double64, pylsl.cf_int32, pylsl.cf_int64
# A hash that pylsl makes anew at each start, where it is given no id.
_INVENTED_ID = re.compile(r"-?\d{15,19}")
_SAME_CLOCK_S = 0.001  # a smaller correction is within the error of its own measurement


def _fastest_clock() -> Callable[[], float]:
    """LSL's clock. Where Python's is the very same, as on Linux, that one is cheaper to read."""
    is_same = time.perf_counter() <= pylsl.local_clock() <= time.perf_counter()
    return time.perf_counter if is_same else pylsl.local_clock


now_s = _fastest_clock()


class StreamLostError(Exception):
    """The source has gone, or does not answer."""


@contextlib.contextmanager
def _lost_if_unanswered() -> Iterator[None]:
    try:
        yield
    except (LostError, LslTimeoutError) as error:
        raise StreamLostError from error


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

    @property
    def source(self) -> tuple[str, str]:
        """What a restart keeps. Some programs give every amplifier one id, so the host counts too."""
        return "" if _INVENTED_ID.fullmatch(self.source_id) else self.source_id, self.host

    @property
    def holds_markers(self) -> bool:
        return not self.numeric or "marker" in self.kind.casefold()

    @staticmethod
    def of(info: Any) -> "Stream":
        count = info.channel_count()
        channels = list[Any]()
        node = info.desc().child("channels").child("channel")
        while not node.empty() and len(channels) <= MAX_STREAM_CHANNELS:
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

    @cached_property
    def _inlet(self) -> Any:
        return pylsl.StreamInlet(self._info, max_buflen=BUFFER_S, recover=False)

    def describe(self) -> None:
        with _lost_if_unanswered():
            self.stream = Stream.of(self._inlet.info(_TIMEOUT_S))

    def started_s(self) -> float:
        """When the stream was first offered, on this host's clock."""
        self._measure_clock()
        return float(self._info.created_at()) + self.correction_s

    def open(self) -> None:
        """Call after `describe`. Samples queue from now on. Only the first call does anything.

        Rows are float32, or float64 where the stream's format holds more, for a counter's sake.
        """
        if self._is_open:
            return
        self._is_open = True
        is_wide = self._info.channel_format() in _WIDE_FORMATS
        self._pull = lib.lsl_pull_chunk_d if is_wide else lib.lsl_pull_chunk_f
        self._rows = np.zeros((MAX_PULL, self.stream.channel_count), np.float64 if is_wide else np.float32)
        self._stamps = np.zeros(MAX_PULL)
        self._error = ctypes.c_int()
        self._first, self._rest = self._pull_arguments(0, 1), self._pull_arguments(1, MAX_PULL - 1)
        self._no_wait = ctypes.c_double(0.0), ctypes.byref(self._error)
        self._measure_clock()
        with _lost_if_unanswered():
            self._inlet.open_stream(_TIMEOUT_S)

    def _measure_clock(self) -> None:
        if self.stream.host != socket.gethostname():  # the first estimate takes over half a second
            with _lost_if_unanswered():
                self._inlet.time_correction(_TIMEOUT_S)
        self.follow_clock()

    def follow_clock(self) -> None:
        with contextlib.suppress(LostError, LslTimeoutError):
            correction_s = self._inlet.time_correction(0.0)
            self.correction_s = correction_s if abs(correction_s) > _SAME_CLOCK_S else 0.0

    def has_samples(self) -> bool:
        return bool(self._peeked or self._inlet.samples_available())

    def peek(self, samples: int, timeout_s: float) -> Counts:
        """The first rows, or those that come in time. The next pull gives them again. Call it only once."""
        self.open()
        values = self._pull(*self._pull_arguments(0, samples), ctypes.c_double(timeout_s), self._no_wait[1])
        self._peeked = values // self.stream.channel_count
        return self._rows[: self._peeked]

    def pull(self, timeout_s: float) -> tuple[Counts, Doubles]:
        """Wait for one sample, and give all that are there, as views that the next pull overwrites.

        This calls liblsl with prepared arguments, and lets it convert the values. pylsl's `pull_chunk`
        allocates and joins arrays, which takes longer than decoding does.
        """
        if not self.stream.numeric:
            with _lost_if_unanswered():
                texts, stamps = self._inlet.pull_chunk(timeout_s, MAX_PULL, as_numpy=True)
            return np.strings.decode(texts.astype(bytes), errors="replace"), stamps  # type: ignore[return-value]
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
