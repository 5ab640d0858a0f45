"""Which columns of the streams are the EMG, the angle and the targets, and whether they fit."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Floats
from harmonica_rt.columns.naming import select_channels
from harmonica_rt.columns.roles import Column, describe, in_volts
from harmonica_rt.errors import InputError
from harmonica_rt.formats.limits import MAX_DOFS
from harmonica_rt.live.streams.lsl import Stream
from harmonica_rt.model import Model
from harmonica_rt.model_parts.frames import is_same_rate
from harmonica_rt.model_parts.readout import named_targets
from harmonica_rt.timing.counter import COUNTER_LABEL
from harmonica_rt.timing.slow_signal import is_cue

_MAX_STREAM_RATE_HZ = 2e5
_MAX_OFFSET_S = 2.0
_SAMPLE_COUNTER = re.compile(r"(sample.?)?count(er)?|ramp", re.IGNORECASE)  # not an encoder's count


@dataclass(frozen=True)
class Inputs:
    """The user's choice of streams and channels. Channels are spelt as `select_channels` reads them."""

    emg_stream: str
    channels: str | None = None
    angle_stream: str | None = None
    angle_channel: str | None = None  # of the angle's stream if there is one, else of the EMG's
    angle_scale: float | None = None
    counter_channel: str | None = None  # of the EMG's stream; else one is looked for
    max_lag_s: float = 0.1
    is_angle_optional: bool = False  # a late angle is then NaN, and is not held
    target_stream: str | None = None
    target: str | None = None  # [NAME=]CHANNEL,... of the targets' stream if there is one, else of the EMG's
    angle_offset_s: float = 0.0  # added to the angle's times

    def __post_init__(self) -> None:
        if "" in vars(self).values():
            raise InputError("A stream or channel has an empty name. `harmonica-rt streams` lists the names.")
        if self.angle_scale is not None and not 0 < abs(self.angle_scale) < math.inf:
            raise InputError(f"--angle-scale is {self.angle_scale}. Give a number other than 0.")
        if self.angle_offset_s and not self.has_angle:
            raise InputError("--angle-offset needs an angle. Name it with --angle-stream or --angle-channel.")
        if not abs(self.angle_offset_s) <= _MAX_OFFSET_S:
            raise InputError(
                f"--angle-offset is {self.angle_offset_s:g}. Give the seconds to add to the angle's times, "
                f"up to {_MAX_OFFSET_S:g} either way."
            )
        if not 0.01 <= self.max_lag_s <= 2:
            raise InputError(f"--max-lag-ms is {1000 * self.max_lag_s:g}. Give from 10 to 2000.")

    @property
    def has_angle(self) -> bool:
        return self.angle_stream is not None or self.angle_channel is not None


@dataclass(frozen=True)
class Signal:
    """What a model was calibrated on, or a session holds."""

    rate_hz: float
    channel_count: int
    labels: tuple[str, ...]
    emg_unit: str
    dofs: int
    angle_unit: str
    targets: tuple[str, ...] = ()  # their names
    angle_ranges: tuple[tuple[float, float], ...] = ()  # of a model
    angle_turn: float = 0.0  # as a model's
    latency_shift_s: float | None = 0.0  # as a recording's
    asked_efforts: tuple[float, ...] = ()  # likewise

    @staticmethod
    def of(model: Model) -> "Signal":
        ranges = tuple((axis.low, axis.high) for axis in model.angle_axes)
        return Signal(
            model.rate_hz, model.channel_count, model.labels, model.emg_unit, len(ranges), model.angle_unit,
            (), ranges, model.angle_turn, None if ranges and not model.applies_latencies else 0.0,
        )  # fmt: skip


@dataclass(frozen=True)
class Columns:
    index: slice | list[int]  # a slice where that will do, as it is quicker
    count: int
    labels: tuple[str, ...]
    unit: str

    @staticmethod
    def of(stream: Stream, chosen: Sequence[int]) -> "Columns":
        span = range(chosen[0], chosen[0] + len(chosen))
        units = {stream.units[column] for column in chosen} if stream.units else set()
        return Columns(
            slice(span.start, span.stop) if list(chosen) == list(span) else list(chosen),
            len(chosen),
            tuple(stream.labels[column] for column in chosen) if stream.labels else (),
            units.pop() if len(units) == 1 else "",
        )

    @np.errstate(over="ignore")  # the decoder reports what is not finite
    def take(self, rows: NDArray[np.generic]) -> Floats:
        """A copy. In a stream of text, a column is 1 where the text is its label."""
        own = rows[:, self.index]
        return (is_cue(own.astype(str), self.labels) if own.dtype.kind == "U" else own).astype(
            np.float32, "C"
        )


class ExtraChannelsError(InputError):
    """There are more channels than expected, and their labels do not say which to leave out."""


def emg_columns(
    stream: Stream, inputs: Inputs, expected: Signal | None, origin: str, counters: Collection[int] = ()
) -> Columns:
    """`origin` names the model or session that `expected` comes from. `counters` are left out."""
    _check_rate(stream, expected, origin)
    angles = _select(stream, inputs.angle_channel) if inputs.angle_channel and not inputs.angle_stream else []
    counter = named_counters(stream, inputs) if inputs.counter_channel else []
    if counter and counter[0] in angles + (_select(stream, inputs.channels) if inputs.channels else []):
        raise InputError(f"Channel {counter[0]} is given as the counter and as a signal. Name it only once.")
    targets = _target_names(stream, inputs).values() if inputs.target and not inputs.target_stream else ()
    rest = [column for column in range(stream.channel_count) if column not in [*angles, *counter, *targets]]
    if inputs.channels is not None:
        options = [_select(stream, inputs.channels)]
        if both := set(options[0]) & {*angles, *targets}:
            other = "angle" if min(both) in angles else "target"
            raise InputError(
                f"Channel {min(both)} is given as both EMG and {other}. Leave it out of --channels."
            )
    else:
        possible = [column for column in rest if _may_be_emg(stream, column)] or rest
        described = [_described(stream, column) for column in range(stream.channel_count)]
        options = [in_volts(described, possible), possible, rest]
        options[:0] = [[column for column in each if column not in counters] for each in options]
        if expected and (labelled := _labelled(stream, expected.labels)):
            options.insert(0, labelled)
    for chosen in options:
        if chosen and (expected is None or len(chosen) == expected.channel_count):
            return Columns.of(stream, chosen)
    wanted = f", but {origin} has {expected.channel_count}" if expected else ""
    has_extra = inputs.channels is None and expected and len(options[-1]) > expected.channel_count
    raise (ExtraChannelsError if has_extra else InputError)(
        f"Stream {stream.name!r} gives {len(options[-1])} EMG channels{wanted}. Choose among its "
        f"{stream.channel_count} with --channels, or set the amplifier as it was."
    )


def angle_columns(stream: Stream, inputs: Inputs, expected: Signal | None, origin: str) -> Columns:
    chosen = _select(stream, inputs.angle_channel or f"0-{stream.channel_count - 1}")
    needed = expected.dofs if expected else 0
    is_clear = inputs.angle_channel is not None or needed in (0, len(chosen))
    if not (needed <= len(chosen) <= MAX_DOFS and is_clear):
        wanted = f"{origin} has {needed}" if needed else f"the limit is {MAX_DOFS}"
        raise InputError(
            f"Stream {stream.name!r} gives {len(chosen)} angles, but {wanted}. "
            "Choose them with --angle-channel."
        )
    return Columns.of(stream, chosen)


def target_columns(stream: Stream, inputs: Inputs) -> Columns:
    """Their labels are the targets' names."""
    named = _target_names(stream, inputs)
    return replace(Columns.of(stream, list(named.values())), labels=tuple(named), unit="")


def _target_names(stream: Stream, inputs: Inputs) -> dict[str, int]:
    labels = stream.labels or [stream.name if stream.channel_count == 1 else ""] * stream.channel_count

    def select(name: str, item: str) -> list[tuple[str, int]]:
        if not (name or stream.numeric):
            raise InputError(f"Stream {stream.name!r} sends text. Name each cue, as in --target close=0.")
        return [(labels[column], column) for column in _select(stream, "0" if item == stream.name else item)]

    return named_targets(inputs.target or f"0-{stream.channel_count - 1}", select)


def counter_candidates(stream: Stream, inputs: Inputs) -> list[int]:
    """The columns that may count samples, the likeliest first. Only its values can tell if one does."""
    if inputs.counter_channel is not None:
        return named_counters(stream, inputs)

    def rank(column: int) -> tuple[bool, bool, int]:
        is_labelled = stream.labels and COUNTER_LABEL.search(stream.labels[column])
        return not is_labelled, _may_be_emg(stream, column), -column

    return sorted(range(stream.channel_count), key=rank)


def named_counters(stream: Stream, inputs: Inputs) -> list[int]:
    """The columns that the user or a label calls a counter."""
    if inputs.counter_channel is None:
        return [column for column, label in enumerate(stream.labels) if _SAMPLE_COUNTER.fullmatch(label)]
    if len(named := _select(stream, inputs.counter_channel)) > 1:
        raise InputError(f"--counter-channel names {len(named)} channels of {stream.name!r}. Give one.")
    return named


def _check_rate(stream: Stream, expected: Signal | None, origin: str) -> None:
    if not 0 < stream.rate_hz <= _MAX_STREAM_RATE_HZ:
        raise InputError(f"Stream {stream.name!r} states no usable rate. Choose the amplifier's stream.")
    if expected and not is_same_rate(stream.rate_hz, expected.rate_hz):
        raise InputError(
            f"Stream {stream.name!r} runs at {stream.rate_hz:g} Hz, but {origin} is for "
            f"{expected.rate_hz:g} Hz. Set the amplifier to {expected.rate_hz:g} Hz, or record and "
            "calibrate again."
        )


def _select(stream: Stream, text: str) -> list[int]:
    try:
        return select_channels(text, stream.channel_count, stream.labels)
    except InputError as error:
        raise InputError(f"Stream {stream.name!r}: {error}") from error


def _may_be_emg(stream: Stream, column: int) -> bool:
    kind = stream.types[column] if stream.types else ""
    return {_described(stream, column).role, describe(kind).role} <= {"emg", "unknown"}


def _described(stream: Stream, column: int) -> Column:
    return describe(
        stream.labels[column] if stream.labels else "", stream.units[column] if stream.units else ""
    )


def _labelled(stream: Stream, labels: Sequence[str]) -> list[int]:
    """The columns with these labels, if each names exactly one."""
    if len(set(labels)) < len(labels) or any(stream.labels.count(label) != 1 for label in labels):
        return []
    return [stream.labels.index(label) for label in labels]
