"""Gathers one grid's sound frames by level of effort. All but the latest go into the templates at once."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import repeat
from typing import NamedTuple

import numpy as np

from harmonica_calibrate.contracts import Heritage
from harmonica_calibrate.preparing.efforts import LEAST_LEVEL_S
from harmonica_calibrate.preparing.stretches import Stretch, cut_stretch
from harmonica_calibrate.refining.ladder import Ladder, Rung
from harmonica_rt.arrays import Flags, Floats, Ints
from harmonica_rt.decoding.whole_arrays import HeardGrid

STRETCH_S = 20.0  # that filters are fitted to; more would cost time and memory for little


class Visits(NamedTuple):
    """To one level, joined end to end. Each has a row for each frame."""

    frames: Ints  # counted through all the recordings
    emg: Floats
    usable: Flags
    places: Floats

    def then(self, later: "Visits") -> "Visits":
        return Visits._make(map(np.append, self, later, repeat(0)))

    def cut(self, rows: slice) -> "Visits":
        part = Visits._make(each[rows].copy() for each in self)
        part.usable[:1] = part.usable[-1:] = False  # which makes their edges fade
        return part

    @property
    def stretch(self) -> Stretch:
        return Stretch(self.frames, self.emg, self.usable)


Absorb = Callable[[Visits, Heritage], Heritage]


class Gatherer:
    def __init__(self, ladder: Ladder, heritage: Heritage, absorb: Absorb, rate_hz: float) -> None:
        self.ladder, self._heritage, self._absorb, self._rate_hz = ladder, heritage, absorb, rate_hz
        self._visits: dict[Rung, Visits] = {}
        self._stretch_frames = round(STRETCH_S * rate_hz)
        self.sound_frames = Counter[Rung]()
        self.faults = Counter[str]()  # frames, by cause

    def heritage_for(self, rung: Rung) -> Heritage:
        return replace(self._heritage, level=rung.old)

    def take(self, heard: HeardGrid, numbers: Ints, first_frame: int) -> None:
        """Only as many frames as have the `numbers` of their rungs."""
        channels, is_faulty = heard.channels[: len(numbers)], heard.is_faulty[: len(numbers)]
        self.faults.update(heard.frames_by_fault)
        for number, rung in enumerate(self.ladder.rungs):
            if not (at_level := numbers == number).any():
                continue
            cut = cut_stretch(channels, is_faulty, at_level, self._rate_hz)
            places = np.nan_to_num(heard.places[cut.frames], nan=0.5)
            visits = Visits(first_frame + cut.frames, cut.emg, cut.usable, places)
            self.sound_frames[rung] += int(cut.usable.sum())
            if rung in self._visits:
                visits = self._visits[rung].then(visits)
            while len(visits.frames) >= 2 * self._stretch_frames:
                self._take_in(rung, visits.cut(slice(self._stretch_frames)))
                visits = visits.cut(slice(self._stretch_frames, None))
            self._visits[rung] = visits

    def latest(self) -> dict[Rung, Visits]:
        """By rising effort, where there are enough to fit filters to. Call it once, at the end."""
        latest = {}
        for rung in filter(self._visits.__contains__, self.ladder.rungs):
            visits = self._visits.pop(rung)
            last = visits.cut(slice(-self._stretch_frames, None))
            if self._are_enough(last) and self.ladder.is_reached(
                rung, last.emg[last.usable], last.places[last.usable]
            ):
                latest[rung], visits = last, visits.cut(slice(-self._stretch_frames))
            self._take_in(rung, visits)
        return latest

    def _take_in(self, rung: Rung, visits: Visits) -> None:
        if self._are_enough(visits):
            self._heritage = self._absorb(visits, self.heritage_for(rung))

    def _are_enough(self, visits: Visits) -> bool:
        return bool(np.count_nonzero(visits.usable) >= LEAST_LEVEL_S * self._rate_hz)
