"""Leads the decoder through samples, gaps and reloads, and notes them, alike in the daemon and in `decode`.

A reload is not felt, because the new model first reads the last seconds itself. Its filters, notches, failed
electrodes and outputs have then settled on this very signal, whatever the two models have in common.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from harmonica_rt import __version__
from harmonica_rt.arrays import Floats
from harmonica_rt.decoder import Decoder
from harmonica_rt.decoding.frozen import Decoded
from harmonica_rt.model import Model
from harmonica_rt.trial.changes import ChangeFinder
from harmonica_rt.trial.journal import Entry, Gap, Link, ModelUse, Sensor

HISTORY_S = 2.0  # hum takes longest to find, at 0.75 s, and the outputs then settle


class Choices(NamedTuple):
    """As for `Decoder`."""

    scale: float | None
    adapt: bool
    estimate_angle: bool


@dataclass(slots=True)
class _Step:
    """A link of a chain that only grows, so that another thread can walk it with no lock."""

    sample: int
    happening: tuple[Floats, Floats | None] | Gap | Sensor | None
    unit_is_known: bool
    next: "_Step | None" = None


class Successor:
    """A model's decoder, from when it begins to catch up until it takes over."""

    def __init__(self, model: Model, use: ModelUse, step: _Step, keep_withheld: bool) -> None:
        options = {"adapt": use.adapt, "estimate_angle": use.estimate_angle, "keep_withheld": keep_withheld}
        self.decoder, self.use = Decoder(model, scale=use.scale, **options), use
        self.decoder.assume_scales(use.found_scales)
        self._step, self._has_begun = step, False

    def catch_up(self) -> None:
        while step := self._step.next:
            self._step = step
            if isinstance(step.happening, Gap | Sensor):
                if self._has_begun:
                    _apply(step.happening, self.decoder)
            elif step.happening:
                self.begin(step.sample, step.unit_is_known)
                self.decoder.push(*_for(self.decoder, *step.happening))

    def begin(self, sample: int, unit_is_known: bool) -> None:
        if not self._has_begun:
            self._has_begun, self.use = True, self.use._replace(from_sample=sample)
            self.decoder.watch_angle(unit_is_known=unit_is_known)
            if sample:
                self.decoder.skip(sample)


class Conductor:
    """Its first call is `adopt`. Whoever keeps the `journal` empties it."""

    decoder: Decoder

    def __init__(self, *, keep_withheld: bool = False) -> None:
        self.journal: list[Entry] = []
        self._keep_withheld, self._changes = keep_withheld, ChangeFinder()
        self._oldest = self._newest = _Step(0, None, False)
        self._link: dict[str, str] = {}
        self._revision = -1

    def prepare(self, model: Model, name: str, choices: Choices) -> Successor:
        """It is slow, and any thread may call it."""
        found = _likely_scales(self.decoder, model) if self._revision >= 0 else [[] for _ in model.grids]
        use = ModelUse(0, 0, name, 0, *choices, found, __version__)
        successor = Successor(model, use, self._oldest, self._keep_withheld)
        successor.catch_up()
        return successor

    def prepare_again(self, model: Model, use: ModelUse) -> Successor:
        """As a journal tells it. Call it at the `from_sample`."""
        return Successor(model, use, self._newest, self._keep_withheld)

    def adopt(self, successor: Successor) -> None:
        sample = self.decoder.samples_seen if self._revision >= 0 else 0
        successor.catch_up()
        successor.begin(sample, self._newest.unit_is_known)
        if self._revision >= 0:
            successor.decoder.follow_on(self.decoder)
        self.decoder, self._revision = successor.decoder, self._revision + 1
        self.decoder.set_reasons("daemon", self._link)
        self.journal.append(successor.use._replace(sample=sample, revision=self._revision))

    def decode(self, emg: Floats, angle: Floats | None) -> Iterator[Decoded]:
        self._remember((emg, angle), self._newest.unit_is_known)
        return self.decoder.decode(*_for(self.decoder, emg, angle))

    def tell(self, entry: Gap | Sensor | Link) -> None:
        if isinstance(entry, Link):
            if entry.details == self._link:
                return
            self._link = entry.details
            self.decoder.set_reasons("daemon", entry.details)
        else:
            is_known = entry.unit_is_known if isinstance(entry, Sensor) else self._newest.unit_is_known
            self._remember(entry, is_known)
            _apply(entry, self.decoder)
        self.journal.append(entry)

    def note_changes(self) -> None:
        self.journal += self._changes.since_last(self.decoder)

    def _remember(self, happening: tuple[Floats, Floats | None] | Gap | Sensor, unit_is_known: bool) -> None:
        sample = self.decoder.samples_seen
        self._newest.next = newest = _Step(sample, happening, unit_is_known)
        self._newest = newest
        first = sample - HISTORY_S * self.decoder.model.rate_hz
        while (step := self._oldest.next) and step.next and step.next.sample <= first:
            self._oldest = step


def _for(decoder: Decoder, emg: Floats, angle: Floats | None) -> tuple[Floats, Floats | None]:
    return emg, None if angle is None else angle[:, : decoder.dofs]


def _apply(entry: Gap | Sensor, decoder: Decoder) -> None:
    if isinstance(entry, Sensor):
        decoder.watch_angle(unit_is_known=entry.unit_is_known)
    elif entry.cause == "lost":
        decoder.skip(entry.samples)
    else:
        decoder.drop(entry.samples, entry.pause_s)


def _likely_scales(old: Decoder, model: Model) -> list[list[float]]:
    """Only firing units show a gain, and the muscle may be at rest. So what was found of it is handed on.

    But not to a model that was calibrated at the new gain, which its electrodes' noise tells.
    """
    found, names = [], [grid.name for grid in old.grids]
    for grid, signature in zip(model.grids, model.signatures, strict=True):
        at = names.index(grid.name) if grid.name in names else 0
        factors = old.grids[at].amplitude.found_factors
        moved = math.log(signature.noise / old.model.signatures[at].noise) / 2
        is_same_gain = abs(moved) <= abs(moved + math.log(abs(factors[-1]))) if factors else False
        found.append(factors if is_same_gain else [])
    return found
