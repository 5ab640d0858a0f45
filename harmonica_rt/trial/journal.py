"""All that happens in a run besides the samples. docs/files.md describes each kind of entry."""

import json
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias, get_type_hints

from harmonica_rt.outputs.reader import Outputs
from harmonica_rt.protocol import check_for


class ModelUse(NamedTuple):
    """From `sample` on. The model has read the samples from `from_sample` on, but published none of them."""

    sample: int
    from_sample: int
    name: str
    revision: int
    scale: float | None
    adapt: bool
    estimate_angle: bool
    found_scales: list[list[float]]  # by grid: what it takes over from the model before
    version: str  # of harmonica-rt


class Gap(NamedTuple):
    sample: int
    cause: str  # lost, dropped or paused
    samples: int
    pause_s: float = 0.0


class Link(NamedTuple):
    """The daemon's own reasons, in place of its last ones."""

    sample: int
    details: dict[str, str]


class Sensor(NamedTuple):
    """The angle's stream has connected."""

    sample: int
    unit_is_known: bool


class Unsent(NamedTuple):
    """The spikes that were found in these samples had become too old to publish."""

    sample: int
    samples: int


class Tally(NamedTuple):
    sample: int
    spikes: int  # that have been published so far


class Change(NamedTuple):
    sample: int
    what: str
    which: str
    value: str
    reason: str = ""
    detail: str = ""


Entry: TypeAlias = ModelUse | Gap | Link | Sensor | Unsent | Tally | Change | Outputs
_KINDS: dict[str, type[Entry]] = {
    "model": ModelUse, "gap": Gap, "link": Link, "sensor": Sensor, "unsent": Unsent, "tally": Tally,
    "change": Change, "outputs": Outputs,
}  # fmt: skip
_NAMES = {kind: name for name, kind in _KINDS.items()}
_CHECKS = {kind: list(map(check_for, get_type_hints(kind).values())) for kind in _NAMES}


def json_lines(entries: Iterable[Entry]) -> bytes:
    return "".join(
        json.dumps({"kind": _NAMES[type(each)], **each._asdict()}) + "\n" for each in entries
    ).encode()


def entry_of(line: bytes) -> Entry:
    fields = json.loads(line)
    entry = _KINDS[fields.pop("kind")](**fields)
    if (
        not all(fits(value) for fits, value in zip(_CHECKS[type(entry)], entry, strict=True))
        or entry.sample < 0
    ):
        raise ValueError(f"its journal holds {line[:80]!r}")
    return entry
