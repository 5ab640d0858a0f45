"""Turns the decoder's verdicts into a list of what has changed."""

from harmonica_rt.decoder import Decoder
from harmonica_rt.trial.journal import Change, Entry, Gap, ModelUse

ENDINGS = {"reason": "off", "unit": "in_use", "channel": "in_use"}  # the value of what no longer holds


class ChangeFinder:
    def __init__(self) -> None:
        self._verdict: object = None
        self._filters_since = 0
        self._holding: dict[tuple[str, str], Change] = {}

    def since_last(self, decoder: Decoder) -> list[Change]:
        changes = []
        if decoder.verdict is not self._verdict:
            self._verdict, before = decoder.verdict, self._holding
            self._holding = {(each.what, each.which): each for each in _facts(decoder)}
            ended = (key for key in before if key not in self._holding)
            changes = [Change(decoder.samples_seen, what, which, ENDINGS[what]) for what, which in ended]
            changes += [new for key, new in self._holding.items() if _differs(new, before.get(key))]
        if decoder.filters_since != self._filters_since:
            self._filters_since, adaptation = decoder.filters_since, decoder.adaptation
            if self._filters_since and adaptation:
                changes.append(Change(self._filters_since, "filters", "", str(adaptation.updates)))
        return changes


def as_change(entry: Entry) -> Change | None:
    """Of the entries that a reader of the changes wants to see."""
    if isinstance(entry, Gap):
        detail = f"for {entry.pause_s:.3g} s" if entry.pause_s else f"{entry.samples} samples"
        return Change(entry.sample, "samples", "", entry.cause, detail=detail)
    if isinstance(entry, ModelUse):
        return Change(entry.sample, "model", str(entry.revision), entry.name)
    return entry if isinstance(entry, Change) else None


def _facts(decoder: Decoder) -> list[Change]:
    verdict, usable, sample = decoder.verdict, decoder.outputs.usable, decoder.samples_seen
    gravest = "" if verdict.state == "running" else next(iter(verdict.details))
    stop = "" if usable else next(filter(None, verdict.stops))
    return [
        *(Change(sample, "reason", cause, "on", cause, text) for cause, text in verdict.details.items()),
        Change(sample, "state", "", verdict.state, gravest),
        Change(sample, "usable", "", f"{usable:d}", stop),
        *(Change(sample, "channel", str(each), "failed", "bad_channels") for each in verdict.failed_channels),
        *(Change(sample, "unit", str(unit), "set_aside", cause) for unit, cause in verdict.aside.items()),
    ]


def _differs(new: Change, old: Change | None) -> bool:
    """A detail holds figures that change all the time."""
    return not old or (new.value, new.reason) != (old.value, old.reason)
