"""From a model and further recordings to a better model with the same ids."""

import json
import logging
from collections.abc import Sequence
from dataclasses import asdict, fields, replace
from functools import partial
from itertools import pairwise

import numpy as np
import torch

from harmonica_calibrate.contracts import Heritage, Progress
from harmonica_calibrate.default.recipe import DefaultRecipe
from harmonica_calibrate.devices import describe, run_on_device
from harmonica_calibrate.inheriting.earlier_model import ancestry_of, check_templates
from harmonica_calibrate.inheriting.heritage import heritage_of
from harmonica_calibrate.level_fitter import LevelFitter
from harmonica_calibrate.numerics.sharing import side_by_side
from harmonica_calibrate.refining.candidate import Candidate
from harmonica_calibrate.refining.choosing import Chooser
from harmonica_calibrate.refining.gathering import Gatherer, Visits
from harmonica_calibrate.refining.judging import HeldOut
from harmonica_calibrate.refining.ladder import NO_RUNG, Ladder
from harmonica_calibrate.refining.pieces import InMemory, LongRecording, Piece, cut_pieces
from harmonica_calibrate.settings import Settings
from harmonica_rt import __version__
from harmonica_rt.columns.units import conversion
from harmonica_rt.decoding.whole_arrays import Heard, Listener, period_samples
from harmonica_rt.errors import InputError
from harmonica_rt.model import Model, Provenance
from harmonica_rt.model_parts.frames import choose_decimation
from harmonica_rt.recording import Recording, digest

LEAST_S = 10.0  # of all the recordings together


def refine(
    model: Model,
    recordings: Sequence[Recording | LongRecording],
    settings: Settings | None = None,
    *,
    estimate_angle: bool = False,
    progress: Progress | None = None,
) -> Model:
    """Learn from further recordings of the same placement. The model's units keep their ids.

    A level of effort, or the outputs, are replaced only where that does better on held-out time, as the
    result's `evidence.level_gains` and `evidence.output_gains` show. `settings` are the model's unless given.
    """
    sources = [InMemory(each) if isinstance(each, Recording) else each for each in recordings]
    _check(model, sources)
    used = settings or settings_of(model)
    pieces = cut_pieces(sources, period_samples(model))

    def work(device: torch.device) -> Model:
        logging.getLogger(__name__).info("Computing on %s.", describe(device))
        fitter = LevelFitter(DefaultRecipe(used.seed), used, model.rate_hz, device, progress=progress)
        student = _Student(model, fitter, estimate_angle)
        student.listen(pieces)
        chooser = Chooser(model, student.gatherers, student.held_out, estimate_angle, fitter.progress)
        candidate, before = side_by_side(
            partial(Candidate, model, student.gatherers, fitter), partial(chooser.trial_of, model)
        )
        refined = chooser.choose(candidate, before, pieces, student.factors)
        samples = sum(each.end - each.start for each in pieces)
        sha256 = digest((samples, model.channel_count), (each.read().emg for each in pieces))
        provenance = Provenance(__version__, json.dumps(asdict(used)), sha256, samples, describe(device))
        return replace(refined, provenance=provenance)

    return run_on_device(used.device, work)


def settings_of(model: Model) -> Settings:
    """Those that it was calibrated with, on any device."""
    stored = json.loads(model.provenance.settings or "{}")
    names = {each.name for each in fields(Settings)} - {"device"}
    return Settings(**{name: stored[name] for name in names & stored.keys()})


class _Student:
    """Goes through the recordings with the model's own decoder, which says what may be learnt from."""

    def __init__(self, model: Model, fitter: LevelFitter, estimate_angle: bool) -> None:
        self._model, self._fitter, self._estimate_angle = model, fitter, estimate_angle
        self.gatherers: dict[int, Gatherer] = {}  # by the place of each grid that has units
        self.held_out: list[HeldOut] = []
        self.factors: dict[LongRecording, float] = {}
        self._frames = 0

    def listen(self, pieces: Sequence[Piece]) -> None:
        """Each piece is decoded while the one before is learnt from."""
        report, heard = self._fitter.progress or (lambda *_: None), self._hear(pieces[0])
        for done, (piece, following) in enumerate(pairwise(pieces)):
            report("Reading the recordings", done / len(pieces))
            learn = partial(self._learn, piece, heard, self.factors[piece.source])
            _, heard = side_by_side(learn, partial(self._hear, following))
        self._learn(pieces[-1], heard, self.factors[pieces[-1].source])
        report("Reading the recordings", 1.0)

    def _hear(self, piece: Piece) -> Heard:
        if not piece.start:
            factor = conversion(piece.source.head.emg_unit, self._model.emg_unit)
            self._listener = Listener(self._model, None if factor == 1 else factor, self._estimate_angle)
        part = piece.read()
        heard = self._listener.hear(part.emg, part.angle)
        self.factors[piece.source] = self._listener.scale
        return heard

    def _learn(self, piece: Piece, heard: Heard, factor: float) -> None:
        model, rungs = self._model, {}
        learnt_frames = round((piece.held_out - piece.start) / model.decimation)
        for index, (grid, each) in enumerate(zip(model.grids, heard.grids, strict=True)):
            if not grid.units:
                continue
            if index not in self.gatherers:
                heritage = replace(heritage_of(grid, model.axes), is_same_placement=True)
                rate_hz = model.rate_hz / model.decimation
                self.gatherers[index] = Gatherer(Ladder(grid, model, each), heritage, self._absorb, rate_hz)
            numbers = np.where(each.is_faulty, NO_RUNG, self.gatherers[index].ladder.numbers(each))
            self.gatherers[index].take(each, numbers[:learnt_frames], self._frames)
            rungs[index] = numbers[learnt_frames:]
        self._frames += learnt_frames
        if piece.held_out < piece.end:
            self.held_out.append(HeldOut(piece, factor, rungs))

    def _absorb(self, visits: Visits, heritage: Heritage) -> Heritage:
        signal = self._fitter.signal(visits.stretch, self._model.axes, visits.places, heritage)
        return DefaultRecipe(self._fitter.settings.seed).absorb(signal) or heritage


def _check(model: Model, sources: Sequence[LongRecording]) -> None:
    check_templates(model, "Calibrate with the default recipe.")
    if not model.units:
        raise InputError("The model holds no units to refine. Calibrate on the new recording.")
    if model.decimation != choose_decimation(model.rate_hz) or not model.has_covariances:
        raise InputError(
            "This model comes from an older version, and lacks what refining needs. "
            "`harmonica-rt calibrate RECORDING --from MODEL -o NEW` makes one with the same ids that has it."
        )
    ancestry = replace(ancestry_of(model), name="the model")
    for each in sources:
        ancestry.check(each.head)
    if (seconds := sum(each.samples for each in sources) / model.rate_hz) < LEAST_S:
        raise InputError(
            f"The recordings last {seconds:.1f} s, and refining needs {LEAST_S:g} s. Record for longer."
        )
