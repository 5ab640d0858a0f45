"""Keeps those new levels and outputs that do better than the old on held-out time, and notes the gain."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from harmonica_calibrate.contracts import Progress
from harmonica_calibrate.refining.candidate import Candidate
from harmonica_calibrate.refining.gathering import Gatherer
from harmonica_calibrate.refining.judging import LEAST_HELD_OUT_S, HeldOut, Trial, try_model
from harmonica_calibrate.refining.ladder import Rung
from harmonica_calibrate.refining.pieces import LongRecording, Piece
from harmonica_calibrate.refining.readout import with_refitted_outputs
from harmonica_rt.errors import InputError
from harmonica_rt.model import Model
from harmonica_rt.model_parts.evidence import LevelGain, OutputGain

STAGE = "Judging on held-out time"
ERROR_TOLERANCE = 1.03  # an output's error differs by so much between two sets of filters by chance


class _Choice(NamedTuple):
    model: Model
    trial: Trial  # of it
    kept: Collection[Rung]  # whose new levels it has


class Chooser:
    def __init__(
        self,
        old: Model,
        gatherers: Mapping[int, Gatherer],
        held_out: Sequence[HeldOut],
        estimate_angle: bool,
        progress: Progress | None,
    ) -> None:
        if not held_out:
            raise InputError("The recordings are too short to judge by. Record 20 s or more in one go.")
        self._old, self._gatherers, self._held_out = old, gatherers, held_out
        self._estimate_angle, self._progress = estimate_angle, progress or (lambda *_: None)
        self._rate_hz = old.rate_hz / old.decimation
        self._places = {
            rung: (grid, number)
            for grid, each in gatherers.items()
            for number, rung in enumerate(each.ladder.rungs)
        }

    def choose(
        self,
        candidate: Candidate,
        before: Trial,
        pieces: Sequence[Piece],
        factors: Mapping[LongRecording, float],
    ) -> Model:
        """`before` is the old model's trial. New filters that leave the outputs worse are not kept."""
        self._progress(STAGE, 0.0)
        choice = self._better_levels(candidate, before)
        self._progress(STAGE, 0.5)
        choice, warnings = self._better_outputs(choice, pieces, factors)
        if _mean_error(choice.trial) > ERROR_TOLERANCE * _mean_error(before):
            choice = _Choice(candidate.model(()), before, ())
        self._progress(STAGE, 1.0)
        if not (evidence := choice.model.evidence):
            return choice.model
        errors = choice.trial.errors.items()
        evidence = replace(
            evidence,
            warnings=(*evidence.warnings, *warnings),
            level_gains=tuple(self._level_gains(candidate, before, choice)),
            output_gains=tuple(
                OutputGain(name, before.errors.get(name, np.nan), each) for name, each in errors
            ),
        )
        return replace(choice.model, evidence=evidence)

    def trial_of(self, model: Model) -> Trial:
        return try_model(model, self._held_out, self._estimate_angle)

    def _better_levels(self, candidate: Candidate, before: Trial) -> _Choice:
        """One level bears on its neighbours, so those that are left are tried together again."""
        kept = [rung for rung in candidate.refits if self._held_out_s(rung) >= LEAST_HELD_OUT_S]
        while kept:
            trial = self.trial_of(model := candidate.model(kept))
            gains = {rung: self._worth(trial, rung) - self._worth(before, rung) for rung in kept}
            if min(gains.values()) > 0 and trial.worth > before.worth:
                return _Choice(model, trial, kept)
            kept.remove(min(gains, key=gains.__getitem__))
        return _Choice(candidate.model(()), before, ())

    def _better_outputs(
        self, choice: _Choice, pieces: Sequence[Piece], factors: Mapping[LongRecording, float]
    ) -> tuple[_Choice, list[str]]:
        """And any warning."""
        if not any(each.source.head.targets for each in pieces):
            return choice, []
        try:
            trial = self.trial_of(refitted := with_refitted_outputs(choice.model, pieces, factors))
        except InputError as error:
            return choice, [f"The outputs were not refitted. {error}"]
        is_better = not choice.model.readout or _mean_error(trial) < _mean_error(choice.trial)
        return _Choice(refitted, trial, choice.kept) if is_better else choice, []

    def _worth(self, trial: Trial, rung: Rung) -> float:
        grid, number = self._places[rung]
        return trial.spikes[grid].at(number).worth

    def _held_out_s(self, rung: Rung) -> float:
        grid, number = self._places[rung]
        return (
            sum(int(np.count_nonzero(each.rungs[grid] == number)) for each in self._held_out) / self._rate_hz
        )

    def _level_gains(self, candidate: Candidate, before: Trial, choice: _Choice) -> Iterator[LevelGain]:
        for rung, (grid, number) in self._places.items():
            if rung.old or rung in choice.kept:
                gatherer, seconds = self._gatherers[grid], self._held_out_s(rung)
                yield LevelGain(
                    self._old.grids[grid].name,
                    gatherer.ladder.effort(rung, candidate.refits.get(rung)),
                    gatherer.sound_frames[rung] / self._rate_hz,
                    seconds,
                    before.spikes[grid].at(number).as_yield(max(seconds, LEAST_HELD_OUT_S)),
                    choice.trial.spikes[grid].at(number).as_yield(max(seconds, LEAST_HELD_OUT_S)),
                    self._outcome(rung, candidate, choice),
                )

    def _outcome(
        self, rung: Rung, candidate: Candidate, choice: _Choice
    ) -> Literal["refitted", "added", "no better", "too little time"]:
        if rung in choice.kept:
            return "refitted" if rung.old else "added"
        is_judged = rung in candidate.refits and self._held_out_s(rung) >= LEAST_HELD_OUT_S
        return "no better" if is_judged else "too little time"


def _mean_error(trial: Trial) -> float:
    """NaN where no output has a target."""
    return float(np.mean(np.square([*trial.errors.values()] or [np.nan])) ** 0.5)
