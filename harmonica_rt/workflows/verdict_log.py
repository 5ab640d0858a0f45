"""What cast doubt over a whole recording, as warnings with their times."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from types import MappingProxyType

from harmonica_rt.columns.naming import as_ranges, listed
from harmonica_rt.decoding.policy import POLICY
from harmonica_rt.trial.changes import ENDINGS
from harmonica_rt.trial.journal import Change

_MOST_SPANS = 6
Span = tuple[Change, int]  # how it began, and the sample at which it ended


def effect_of(cause: str) -> str:
    rule = POLICY[cause]
    effects = {
        "the outputs are stopped": rule.outputs == "stop",
        "the outputs go by amplitude": rule.outputs == "by amplitude",
        "no spikes are given": rule.spikes == "withheld",
        "no spikes are trusted": rule.spikes != "withheld" and rule.state != "running",
    }
    return " and ".join(words for words, holds in effects.items() if holds) or "decoding goes on"


def warnings_of(
    changes: Iterable[Change],
    end: int,
    rate_hz: float,
    first_sample: int = 0,
    details: Mapping[str, str] = MappingProxyType({}),
) -> Iterator[str]:
    """`details` stand in for those of the moment, where the whole recording tells more."""
    spans = _spans(changes, end)

    def times(of: list[Span]) -> str:
        ends_s = (
            ((first_sample + each.sample) / rate_hz, (first_sample + until) / rate_hz) for each, until in of
        )
        return listed([f"{start_s:.1f}-{end_s:.1f} s" for start_s, end_s in ends_s], _MOST_SPANS)

    for channel in sorted(spans["channel"], key=int):
        failed = times(spans["channel"][channel])
        yield f"channel {channel} failed at {failed}, and was rebuilt from the others."
    details = {"bad_channels": "Check those electrodes.", **details}
    for cause in POLICY:
        if (of := spans["reason"].get(cause)) and cause not in ("resuming", "shutdown"):  # only last moments
            yield f"{effect_of(cause)} at {times(of)} ({cause}). {details.get(cause, of[-1][0].detail)}"
    aside_s = {
        int(unit): sum(until - each.sample for each, until in of if each.reason == "poor_health") / rate_hz
        for unit, of in spans["unit"].items()
    }
    if units := sorted(unit for unit, seconds in aside_s.items() if seconds):
        yield (
            f"these units were set aside, for up to {max(aside_s.values()):.3g} s: {as_ranges(units)}. "
            "Their spikes there are not trusted."
        )


def _spans(changes: Iterable[Change], end: int) -> dict[str, dict[str, list[Span]]]:
    spans: dict[str, dict[str, list[Span]]] = {what: defaultdict(list) for what in ENDINGS}
    holding: dict[tuple[str, str], Change] = {}
    for change in changes:
        if change.what in ENDINGS:
            begun = holding.pop((change.what, change.which), None)
            if begun and begun.sample < change.sample:
                spans[change.what][change.which].append((begun, change.sample))
            if change.value != ENDINGS[change.what]:
                holding[change.what, change.which] = change
    for begun in holding.values():
        if begun.sample < end:
            spans[begun.what][begun.which].append((begun, end))
    return spans
