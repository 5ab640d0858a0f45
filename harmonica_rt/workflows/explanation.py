"""Says in sentences what the controller got at one moment of a recorded trial, and why."""

from collections import defaultdict
from collections.abc import Iterator

from harmonica_rt.client import WATCHDOG_S
from harmonica_rt.decoding.policy import POLICY
from harmonica_rt.errors import InputError
from harmonica_rt.outputs.reader import Outputs
from harmonica_rt.trial.changes import ENDINGS, as_change
from harmonica_rt.trial.journal import Change, Gap
from harmonica_rt.workflows.trial import Trial
from harmonica_rt.workflows.verdict_log import effect_of

RECENT_S, MOST_RECENT = 2.0, 8
_GAPS = {
    "lost": "never arrived",
    "dropped": "were dropped, because they had waited too long for the daemon",
}
_ASIDE = {"poor_health": "for their poor health", "out_of_view": "because this effort hides them"}


class Explanation:
    def __init__(self, trial: Trial, at_s: float) -> None:
        self._journal, self._rate_hz = trial.journal, trial.file.rate_hz
        if not 0 <= at_s <= (duration_s := trial.file.samples / self._rate_hz):
            raise InputError(
                f"--at is {at_s:g} s, but the trial lasts {duration_s:.2f} s. Give a time in it."
            )
        self._sample = round(at_s * self._rate_hz)
        gaps = (each for each in trial.journal if isinstance(each, Gap))
        self._gap = next((each for each in gaps if 0 <= self._sample - each.sample < each.samples), None)
        changes = sorted(filter(None, map(as_change, trial.journal)), key=lambda each: each.sample)
        self._changes = [each for each in changes if each.sample <= self._sample]
        latest = {(each.what, each.which): each for each in self._changes}
        self._holding: dict[str, list[Change]] = defaultdict(list)
        for each in latest.values():
            if each.value != ENDINGS.get(each.what):
                self._holding[each.what].append(each)

    def paragraphs(self) -> list[str]:
        parts = self._outputs(), self._verdict(), self._units(), self._model()
        return [*filter(None, map(" ".join, parts)), *self._lately()]

    def _outputs(self) -> Iterator[str]:
        sent = [each for each in self._journal if isinstance(each, Outputs) and each.sample <= self._sample]
        yield f"At {self._time(self._sample)} (sample {self._sample}),"
        if not sent:
            yield "the daemon had not yet sent any outputs."
        elif self._sample - sent[-1].sample > WATCHDOG_S * self._rate_hz:
            yield f"the daemon had sent no outputs since {self._time(sent[-1].sample)}, so a client gave 0."
        elif stop := next((each for each in self._holding["usable"] if each.value == "0"), None):
            yield f"the outputs were not usable, and so all 0. `{stop.reason}` had stopped them"
            yield f"at {self._time(stop.sample)}."
        elif sent[-1].usable:
            values = ", ".join(f"{name} = {value:.3g}" for name, value in sent[-1].values.items())
            yield f"the controller had the usable outputs {values}."
            if not any(sent[-1].values.values()):
                yield "That means that the muscle was at rest."
        else:
            yield "the last outputs had not been usable, and so were all 0."
        if gap := self._gap:
            span = f"from {self._time(gap.sample)} to {self._time(gap.sample + gap.samples)}"
            yield f"The samples {span} {_GAPS.get(gap.cause, gap.cause)}."

    def _verdict(self) -> Iterator[str]:
        for state in self._holding["state"]:
            subject = "The last state that it sent" if self._gap else "The state"
            yield f"{subject} was `{state.value}`, from {self._time(state.sample)} on."
        reasons = {each.which: each for each in self._holding["reason"]}
        for cause in filter(reasons.__contains__, POLICY):
            since = self._time(reasons[cause].sample)
            yield f"Since {since}, `{cause}` held, under which {effect_of(cause)}. {reasons[cause].detail}"
        if not reasons and not self._gap:
            yield "Nothing cast doubt on the signal or the link."

    def _units(self) -> Iterator[str]:
        by_cause = defaultdict(list)
        for each in self._holding["unit"]:
            by_cause[each.reason].append(each.which)
        for cause, units in by_cause.items():
            why = _ASIDE.get(cause, f"with their grid, for `{cause}`")
            yield f"These units were set aside {why}: {', '.join(sorted(units, key=lambda x: (len(x), x)))}."

    def _model(self) -> Iterator[str]:
        model = self._holding["model"][-1]
        yield f"The model was {model.value}, as loaded at {self._time(model.sample)}."
        if (updates := self._holding["filters"]) and updates[0].sample >= model.sample:
            yield f"Its filters had adapted, and update {updates[0].value} was in use"
            yield f"from {self._time(updates[0].sample)} on."

    def _lately(self) -> list[str]:
        """The time that a user remembers is seldom exact."""
        lines = [
            f"  {self._time(each.sample)}: {_in_words(each)}"
            for each in self._changes
            if each.what in ("state", "usable", "samples", "model")
            and max(self._sample - RECENT_S * self._rate_hz, 0) < each.sample
        ]
        return [f"Changes in the {RECENT_S:g} s before:", *lines[-MOST_RECENT:]] if lines else []

    def _time(self, sample: int) -> str:
        return f"{sample / self._rate_hz:.2f} s"


def _in_words(change: Change) -> str:
    words = {
        "state": f"the state became {change.value}",
        "usable": "the outputs became usable" if change.value == "1" else "the outputs were stopped",
        "samples": f"the EMG paused {change.detail}"
        if change.value == "paused"
        else f"{change.detail} were {change.value}",
        "model": f"{change.value} was loaded",
    }[change.what]
    return f"{words} ({change.reason})" if change.reason else words
