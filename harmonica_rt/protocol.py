"""The messages from the daemon to controllers. docs/protocol.md gives the meaning of each key."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, NotRequired, TypeAlias, TypedDict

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

SENDING_STATES = ("running", "degraded")  # in any other, there are no spikes and no drive

# Each reason, and the state that it leads to. Where several hold, the state of the first one counts.
REASONS: dict[str, State] = {
    "shutdown": "stopped",
    "emg_absent": "waiting",
    "emg_ambiguous": "waiting",
    "emg_mismatch": "waiting",
    "angle_absent": "waiting",
    "angle_ambiguous": "waiting",
    "angle_mismatch": "waiting",
    "emg_silent": "stalled",
    "no_signal": "stalled",
    "too_many_bad_channels": "stalled",
    "scale": "stalled",
    "angle_stale": "stalled",
    "angle_far_out": "stalled",
    "behind": "degraded",
    "samples_lost": "degraded",
    "emg_invalid": "degraded",
    "emg_clock": "degraded",
    "emg_rate": "degraded",
    "emg_late": "degraded",
    "unit_health": "degraded",
    "angle_late": "degraded",
    "angle_clock": "degraded",
    "angle_range": "degraded",
    "angle_unit": "degraded",
    "angle_wrong": "degraded",
    "pose_unknown": "degraded",
    "resuming": "degraded",
    "angle_estimated": "running",
    "angle_disagrees": "running",
    "bad_channels": "running",
    "artefacts": "running",
    "clipping": "running",
    "hum": "running",
    "polarity": "running",
    "grid_withheld": "running",
    "noise": "running",
    "effort_high": "running",
    "waveforms_changed": "running",
    "learner_paused": "running",
    "learner_behind": "running",
    "learner_failed": "running",
    "saving_failed": "running",
    "reload_failed": "running",
    "recording_failed": "running",
    "target_absent": "running",
    "counter_idle": "running",
}


def in_order(details: Mapping[str, str]) -> dict[str, str]:
    """Sentences by reason, gravest first. A reason that is not in REASONS is a ValueError."""
    return {reason: details[reason] for reason in sorted(details, key=list(REASONS).index)}


def state_of(reasons: Collection[str]) -> State:
    return next((state for reason, state in REASONS.items() if reason in reasons), "running")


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
    cue: str
    asked: float
    effort: float | None
    position: float | None
    left_s: float
    next_cue: str | None


class Counters(TypedDict):
    decoded_samples: int
    lost_samples: int
    dropped_samples: int
    withheld_spikes: int
    clock_jumps: int
    reconnections: int
    doubtful_spikes: NotRequired[int]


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
    drive: NotRequired[float]  # an older daemon lacks this key and those after it
    set_aside: NotRequired[list[int]]
    doubtful: NotRequired[SpikeLists]
    adaptation: NotRequired[AdaptationStatus | None]
    angle_source: NotRequired[AngleSource]
    pose: NotRequired[list[float | None]]
    drives: NotRequired[dict[str, float | None]]
    out_of_view: NotRequired[list[int]]
    outputs: NotRequired[dict[str, float]]
    usable: NotRequired[bool]
    amplitude_share: NotRequired[float]


class ModelMessage(Header):
    name: str
    revision: int
    rate_hz: float
    channel_count: int
    labels: list[str]
    units: list[int]
    grids: list[str]
    quality: list[float | None]
    delay_ms: list[float]
    angle_ranges: list[list[float]]
    angle_unit: str
    pose_dimensions: NotRequired[int]
    effort_ranges: NotRequired[list[list[float]]]
    output_ranges: NotRequired[dict[str, list[float]]]


_KEYS = {
    b"spikes": SpikesMessage.__required_keys__,
    b"status": StatusMessage.__required_keys__,
    b"outputs": OutputsMessage.__required_keys__,
    b"guide": GuideMessage.__required_keys__,
    b"model": ModelMessage.__required_keys__,
}


def unpack(frames: Sequence[bytes]) -> tuple[str, dict[str, Any]] | None:
    """A message's topic and map, or None if it is not one of this protocol."""
    if len(frames) != 2 or frames[0] not in _KEYS:
        return None
    try:
        body = msgpack.unpackb(frames[1])
    except ValueError:
        return None
    if not isinstance(body, dict) or body.get("v") != VERSION or not body.keys() >= _KEYS[frames[0]]:
        return None
    return frames[0].decode(), body
