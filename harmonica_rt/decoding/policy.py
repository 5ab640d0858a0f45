"""What each cause does. Guards only measure and name a cause, and this table decides for everyone."""

from collections.abc import Callable, Iterable, Mapping
from typing import Literal, NamedTuple

from harmonica_rt.protocol import State


class Rule(NamedTuple):
    state: State = "running"
    spikes: Literal["sent", "doubtful", "withheld"] = "sent"
    outputs: Literal["go on", "by amplitude", "stop"] = "go on"
    learning: Literal["goes on", "no adapting", "none"] = "goes on"  # none: nor of health and the pose
    is_bridged: bool = False  # where the angle is estimated, it becomes `angle_estimated`


# Gravest first. Where several hold, the first gives the state, and a spike's reason.
POLICY = {
    "shutdown": Rule("stopped", "withheld", "stop"),
    "emg_absent": Rule("waiting", "withheld", "stop"),
    "emg_ambiguous": Rule("waiting", "withheld", "stop"),
    "emg_mismatch": Rule("waiting", "withheld", "stop"),
    "angle_absent": Rule("waiting", "withheld", "stop", is_bridged=True),
    "angle_ambiguous": Rule("waiting", "withheld", "stop", is_bridged=True),
    "angle_mismatch": Rule("waiting", "withheld", "stop", is_bridged=True),
    "emg_silent": Rule("stalled", "withheld", "stop"),
    "no_signal": Rule("stalled", "withheld", "stop", "none"),
    "angle_stale": Rule("stalled", "withheld", "stop", "none"),
    "scale": Rule("stalled", "withheld", "stop", "none"),
    "too_many_bad_channels": Rule("stalled", "withheld", "stop", "none"),
    "angle_far_out": Rule("stalled", "withheld", "stop", "no adapting", is_bridged=True),
    "behind": Rule("degraded"),
    "samples_lost": Rule("degraded"),
    "emg_invalid": Rule("degraded"),
    "emg_clock": Rule("degraded"),
    "emg_rate": Rule("degraded"),
    "emg_late": Rule("degraded", outputs="stop"),
    "no_units": Rule("degraded"),
    "disturbed": Rule("degraded", "withheld", "by amplitude", "none"),
    "unit_health": Rule("degraded"),
    "angle_late": Rule("degraded", is_bridged=True),
    "angle_clock": Rule("degraded"),
    "angle_range": Rule("degraded", learning="no adapting"),
    "angle_unit": Rule("degraded", learning="no adapting", is_bridged=True),
    "angle_wrong": Rule("degraded", learning="no adapting", is_bridged=True),
    "pose_unknown": Rule("degraded"),
    "resuming": Rule("degraded"),
    "placement": Rule(outputs="stop"),
    "gain_guessed": Rule(outputs="stop"),
    "muscle_hidden": Rule(outputs="stop"),
    "bad_channels": Rule(learning="no adapting"),
    "interference": Rule(outputs="by amplitude"),
    **dict.fromkeys(("angle_estimated", "angle_disagrees", "artefacts", "clipping", "hum"), Rule()),
    **dict.fromkeys(("polarity", "grid_withheld", "noise", "effort_high", "waveforms_changed"), Rule()),
    **dict.fromkeys(("learner_paused", "learner_behind", "learner_failed", "saving_failed"), Rule()),
    **dict.fromkeys(("reload_failed", "recording_failed", "target_absent", "counter_idle"), Rule()),
    # The rest concern single frames, spikes and units, so `status` does not list them.
    "settling": Rule("running", "withheld", "by amplitude", "none"),
    "veto": Rule("running", "withheld", "by amplitude", "none"),
    "too_tall": Rule(spikes="withheld"),
    "poor_health": Rule(spikes="doubtful"),
    "pose_in_doubt": Rule("running", "doubtful", "by amplitude", "no adapting"),
    "surge": Rule(spikes="doubtful", learning="none"),
    "near_artefact": Rule(spikes="doubtful"),
    "scale_unconfirmed": Rule(spikes="doubtful"),
    "untypical": Rule(spikes="doubtful"),
    "noisy_electrodes": Rule(outputs="by amplitude"),
    "out_of_view": Rule(),
}
# Compiled code carries causes as the bits of an int64, gravest lowest. One that changes nothing needs none.
FLAGGED = tuple(cause for cause, rule in POLICY.items() if rule != Rule())
_RANKS = {cause: rank for rank, cause in enumerate(POLICY)}


def flag(cause: str) -> int:
    return 1 << FLAGGED.index(cause) if POLICY[cause] != Rule() else 0


def flags(causes: Iterable[str]) -> int:
    return sum(map(flag, set(causes)))


def in_order(details: Mapping[str, str]) -> dict[str, str]:
    """Sentences by cause, gravest first. A cause that has no row is a KeyError."""
    return {cause: details[cause] for cause in sorted(details, key=_RANKS.__getitem__)}


def state_of(causes: Iterable[str]) -> State:
    gravest = min(causes, key=_RANKS.__getitem__, default=None)
    return POLICY[gravest].state if gravest else "running"


def _where(holds: Callable[[Rule], bool]) -> int:
    return flags(cause for cause, rule in POLICY.items() if holds(rule))


WITHHOLDS = _where(lambda rule: rule.spikes == "withheld")
DOUBTS = _where(lambda rule: rule.spikes != "sent")
DISTRUSTS = DOUBTS | _where(lambda rule: rule.state != "running")
LEANS = _where(lambda rule: rule.outputs != "go on")
BLINDS = _where(lambda rule: rule.learning == "none")
PAUSES = _where(lambda rule: rule.learning != "goes on")
