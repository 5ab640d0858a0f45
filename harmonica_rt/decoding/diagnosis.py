"""What the decoder makes of its recent input. docs/api.md and docs/protocol.md describe each field."""

from dataclasses import dataclass

from harmonica_rt.protocol import AdaptationState, AngleSource, State

WITHHELD_NAMES = {  # of a grid's faults, in `Diagnosis.withheld`
    "no_signal": "no_signal",
    "angle_stale": "angle",
    "scale": "scale",
    **dict.fromkeys(("too_many_bad_channels", "disturbed"), "channels"),
}


@dataclass(frozen=True)
class Adaptation:
    state: AdaptationState
    updates: int  # that have taken effect
    refused: int  # new filters that were not good enough on held-out signal
    moved: tuple[float, ...]  # per unit: the share of its height that the calibrated filter would have lost


@dataclass(frozen=True)
class Diagnosis:
    bad_channels: tuple[int, ...]
    withheld: tuple[str, ...]
    health: tuple[float, ...]
    scale: float
    invalid_samples: int  # so far, with NaN or infinity on a channel of the worst grid
    state: State
    reasons: tuple[str, ...]
    details: tuple[str, ...]
    set_aside: tuple[int, ...]
    out_of_view: tuple[int, ...]
    drive: float
    drives: dict[str, float | None]
    adaptation: Adaptation | None
    angle_source: AngleSource
    pose: tuple[float, ...]
    rates_hz: tuple[float, ...]
    outputs: dict[str, float]
    usable: bool
    amplitude_share: float
