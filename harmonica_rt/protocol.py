"""The messages from the daemon to controllers. docs/protocol.md gives the meaning of each key."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias, TypedDict, get_args, get_origin, is_typeddict

import msgpack

VERSION = 1
DEFAULT_ENDPOINT = "tcp://127.0.0.1:5555"
STATUS_INTERVAL_S = 0.05
MODEL_INTERVAL_S = 1.0
RATE_SMOOTHING_S = 0.25
PASSING_S = 0.5  # for which an event that has passed still shows

State: TypeAlias = Literal["running", "degraded", "stalled", "waiting", "stopped"]
AdaptationState: TypeAlias = Literal["following", "paused", "behind", "failed"]
AngleSource: TypeAlias = Literal["sensor", "estimate", "none"]
GuidePhase: TypeAlias = Literal[
    "waiting", "ready", "countdown", "rest", "hold", "paused", "done", "stopped",
    "fitting", "finished", "failed",
]  # fmt: skip
START_TOPIC = b"start"  # a subscription to it starts a guided recording that is `ready`

SENDING_STATES = ("running", "degraded")  # in any other, there are no spikes and no drive


class Header(TypedDict):
    v: int
    run: str
    seq: int
    sent: float


class SpikeLists(TypedDict):
    units: list[int]
    samples: list[int]
    times: list[float]
    scores: list[float]


class SpikesMessage(Header, SpikeLists):
    state: State
    now: float


class OutputsMessage(Header):
    sample: int
    now: float
    usable: bool
    outputs: dict[str, float]


class GuideMessage(Header):
    phase: GuidePhase
    cue: str
    instruction: str
    advice: str
    asked: float
    effort: float | None
    position: float | None
    left_s: float
    next_cue: str | None
    step: int
    steps: int
    progress: float | None


class Counters(TypedDict):
    decoded_samples: int
    lost_samples: int
    dropped_samples: int
    withheld_spikes: int
    clock_jumps: int
    reconnections: int
    doubtful_spikes: int


class AdaptationStatus(TypedDict):
    state: AdaptationState
    updates: int
    refused: int
    moved: list[float]


class StatusMessage(Header):
    state: State
    reasons: list[str]
    details: list[str]
    now: float | None
    lag_ms: float | None
    units: list[int]
    rates_hz: list[float]
    health: list[float | None]
    angle: list[float | None]
    bad_channels: list[int]
    scale: float
    counters: Counters
    spikes_sent: int
    revision: int
    drive: float
    set_aside: list[int]
    doubtful: SpikeLists
    adaptation: AdaptationStatus | None
    angle_source: AngleSource
    pose: list[float | None]
    drives: dict[str, float | None]
    out_of_view: list[int]
    outputs: dict[str, float]
    usable: bool
    amplitude_share: float


class ModelMessage(Header):
    name: str
    revision: int
    rate_hz: float
    channel_count: int
    labels: list[str]
    electrode_places: list[list[int]]
    units: list[int]
    grids: list[str]
    quality: list[float | None]
    delay_ms: list[float]
    angle_ranges: list[list[float]]
    angle_unit: str
    pose_dimensions: int
    effort_ranges: list[list[float]]
    output_ranges: dict[str, list[float]]


def check_for(kind: Any) -> Callable[[Any], bool]:
    """Tells whether a value has the annotated type. A float must be finite, and a map may have more keys."""
    if is_typeddict(kind):
        fields = [(key, check_for(each)) for key, each in kind.__annotations__.items()]
        return lambda value: (
            type(value) is dict and all(key in value and fits(value[key]) for key, fits in fields)
        )
    if get_origin(kind) is Literal:
        return check_for(str)
    parts = [check_for(each) for each in get_args(kind)]
    if get_origin(kind) is list:
        return lambda value: type(value) is list and all(map(parts[0], value))
    if get_origin(kind) is dict:
        fits_key, fits_item = parts
        return lambda value: type(value) is dict and all(fits_key(k) and fits_item(value[k]) for k in value)
    if parts:  # a union
        return lambda value: any(fits(value) for fits in parts)
    if kind is float:
        return lambda value: type(value) in (float, int) and math.isfinite(value)
    return lambda value: type(value) is kind


_CHECKS = {
    b"spikes": check_for(SpikesMessage),
    b"status": check_for(StatusMessage),
    b"outputs": check_for(OutputsMessage),
    b"guide": check_for(GuideMessage),
    b"model": check_for(ModelMessage),
}
_EQUALLY_LONG = {
    b"spikes": ("units", "samples", "times", "scores"),
    b"status": ("units", "rates_hz", "health"),
}


def unpack(frames: Sequence[bytes]) -> tuple[str, dict[str, Any]] | None:
    """A message's topic and map, or None if any of it breaks this protocol. Unusable outputs come as 0."""
    if len(frames) != 2 or (topic := frames[0]) not in _CHECKS:
        return None
    try:
        body = msgpack.unpackb(frames[1])
    except ValueError:
        return None
    if not _CHECKS[topic](body) or body["v"] != VERSION:
        return None
    if len({len(body[key]) for key in _EQUALLY_LONG.get(topic, ())}) > 1:
        return None
    if topic == b"status" and body["state"] not in SENDING_STATES:
        body["usable"] = False
    if topic in (b"outputs", b"status") and not body["usable"]:
        body["outputs"] = dict.fromkeys(body["outputs"], 0.0)
    return topic.decode(), body
