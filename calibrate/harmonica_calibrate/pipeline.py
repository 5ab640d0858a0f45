"""From a recording to a model, whatever the recipe."""

import json
import logging
import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, replace
from typing import Any

import torch

from harmonica_calibrate.contracts import Progress, Recipe
from harmonica_calibrate.default import recipe as default
from harmonica_calibrate.devices import describe, run_on_device
from harmonica_calibrate.head_start import NEW_LEVEL_S, HeadStart
from harmonica_calibrate.inheriting.earlier_model import ancestry_of, fates, first_new_id
from harmonica_calibrate.level_fitter import LevelFitter
from harmonica_calibrate.numerics.sharing import LONG_FRAMES, shared_map
from harmonica_calibrate.outputs.carrying import with_earlier_outputs
from harmonica_calibrate.outputs.learning import check_targets, with_outputs
from harmonica_calibrate.outputs.signing import with_signatures
from harmonica_calibrate.paper import recipe as paper
from harmonica_calibrate.preparation import Prepared, prepare
from harmonica_calibrate.preparing.checks import (
    GivenSpikes,
    Grids,
    as_frames,
    check_recording,
    checked_ids,
)
from harmonica_calibrate.preparing.efforts import LEAST_LEVEL_S
from harmonica_calibrate.preparing.front_end import Leveling
from harmonica_calibrate.preparing.layouts import borne_out
from harmonica_calibrate.preparing.targets import without_glitches
from harmonica_calibrate.publishing.selection import publish
from harmonica_calibrate.settings import Settings
from harmonica_rt import __version__
from harmonica_rt.errors import InputError
from harmonica_rt.model import Model, Provenance
from harmonica_rt.model_parts.frames import choose_decimation
from harmonica_rt.recording import Recording

_NOT_WITH_FROM = "--from goes with neither --spikes, --recipe paper nor --conditioning time. Leave one out."


def calibrate(
    recording: Recording,
    settings: Settings | None = None,
    *,
    grids: Grids | None = None,
    spikes: GivenSpikes | None = None,
    progress: Progress | None = None,
    start_from: Model | None = None,
) -> Model:
    """Find motor units and fit their live filters.

    `grids` names sets of channels that are calibrated apart. `spikes` are trains (in samples) to fit filters
    to, in place of finding units; a mapping gives their ids too. `progress` is called with a stage's name and
    the share of it that is done. The units of `start_from`, an earlier model, keep their ids if found again.
    """
    settings = settings or Settings()
    if start_from and spikes is not None:
        raise InputError(_NOT_WITH_FROM)
    plan = Plan(_choose_recipe(recording, settings, spikes), settings, grids, start_from)
    model = plan.calibrate(recording, progress)
    return _accounting_for(model, [*map(int, spikes)]) if isinstance(spikes, Mapping) else model


def _accounting_for(model: Model, given_ids: list[int]) -> Model:
    """A given unit that was dropped is named, and its id is never used again."""
    evidence = model.evidence
    if evidence and (dropped := sorted(set(given_ids) - {unit.id for unit in model.units})):
        warning = (
            f"Of the given units, these were left out: {', '.join(map(str, dropped))}. No filter found their "
            "spikes well enough, or they repeat another unit. Check their trains, or lower --min-quality."
        )
        evidence = replace(evidence, warnings=(warning, *evidence.warnings))
    return replace(model, evidence=evidence, next_id=max(model.next_id, max(given_ids, default=0) + 1))


def rehearse(recording: Recording) -> Model:
    """Calibrates on the CPU and in silence, to load all the code."""
    plan = Plan.of(Settings(min_quality=0))
    with closing(HeadStart()) as head_start:
        return plan.finish(recording, head_start, torch.device("cpu"), None)


@dataclass(frozen=True)
class Plan:
    """All of a calibration but its recording."""

    recipe: Recipe[Any]
    settings: Settings
    grids: Grids | None = None
    start_from: Model | None = None

    def __post_init__(self) -> None:
        if self.start_from and not self._has_levels:
            raise InputError(_NOT_WITH_FROM)

    @staticmethod
    def of(settings: Settings, grids: Grids | None = None, start_from: Model | None = None) -> "Plan":
        """To find the units."""
        recipe = paper.PaperRecipe if settings.recipe == "paper" else default.DefaultRecipe
        return Plan(recipe(settings.seed), settings, grids, start_from)

    def calibrate(self, recording: Recording, progress: Progress | None = None) -> Model:
        return self.calibrate_growing((), lambda: recording, progress)

    def calibrate_growing(
        self, so_far: Iterable[Recording], whole: Callable[[], Recording], progress: Progress | None
    ) -> Model:
        """`so_far` gives ever more of a recording while it is made, and `whole` then gives all of it."""

        def work(device: torch.device) -> Model:
            with closing(HeadStart()) as head_start:
                for recording in so_far:
                    with suppress(InputError):  # which the whole recording may yet mend
                        self._get_ahead(recording, head_start, device)
                recording = whole()
                check_recording(recording)
                recording = without_glitches(recording)
                check_targets(recording)
                logging.getLogger(__name__).info("Computing on %s.", describe(device))
                return self.finish(recording, head_start, device, progress)

        return run_on_device(self.settings.device, work, self.settings.recipe == "default")

    def finish(
        self, recording: Recording, head_start: HeadStart, device: torch.device, progress: Progress | None
    ) -> Model:
        recording, fitter, fronts, condition = self._prepare(recording, head_start, device, LEAST_LEVEL_S)
        fitter, begun = replace(fitter, progress=progress), head_start.claim(fronts)
        condition, head_start.pose, tested = fitter.with_pose(fronts, condition, head_start.pose)
        fitted = shared_map(
            lambda front: fitter.fit(front, condition, begun | tested),
            fronts,
            in_turn=len(fronts) * len(condition.places) > 2 * LONG_FRAMES,
        )
        fits = dict(zip(fronts, fitted, strict=True))
        earlier, (layout, doubts) = self.start_from, borne_out(recording.layout, fronts)

        settings = json.dumps(asdict(self.settings))
        provenance = Provenance(
            __version__, settings, recording.sha256(), len(recording.emg), describe(device)
        )
        blank = Model(
            recording.rate_hz, recording.emg.shape[1], choose_decimation(recording.rate_hz), condition.axes,
            (), provenance, recording.labels, recording.emg_unit, recording.angle_unit,
            next_id=first_new_id(earlier) if earlier else 0, angle_turn=recording.angle_turn,
            applies_latencies=recording.latency_shift_s is not None, layout=layout,
        )  # fmt: skip
        old_readout = self.start_from.readout if self.start_from else None
        has_outputs = bool(recording.targets or old_readout)
        model = publish(
            blank, recording, condition.places, fits, self.settings, doubts, keeps_all_grids=has_outputs
        )
        if recording.targets:
            model = with_outputs(with_signatures(model, recording), recording)
        elif self.start_from and old_readout:
            model = with_earlier_outputs(model, recording, self.start_from, old_readout)
        else:
            model = with_signatures(model, recording)
        if earlier and model.evidence:
            return replace(
                model, evidence=replace(model.evidence, fates=fates(earlier, model, [*fits.values()]))
            )
        return model

    @property
    def _has_levels(self) -> bool:
        """The paper's recipe and filters over time are for comparison, and take a recording as it is."""
        return self.settings.recipe == "default" and self.settings.conditioning != "time"

    def _get_ahead(self, recording: Recording, head_start: HeadStart, device: torch.device) -> None:
        if not self._has_levels:
            return
        check_recording(recording)
        _, fitter, fronts, condition = self._prepare(recording, head_start, device, NEW_LEVEL_S)
        if fronts := head_start.finished(fitter, fronts, len(condition.places)):
            condition, head_start.pose, tested = fitter.with_pose(fronts, condition, head_start.pose)
            for front in fronts:
                head_start.begin(fitter, front, condition, tested)

    def _prepare(
        self, recording: Recording, head_start: HeadStart, device: torch.device, least_level_s: float
    ) -> Prepared:
        ancestry = ancestry_of(self.start_from) if self.start_from else None
        fitter = LevelFitter(self.recipe, self.settings, recording.rate_hz, device)
        leveling = Leveling(least_level_s if self._has_levels else math.inf, head_start.settled)
        return prepare(recording, fitter, self.grids, ancestry, leveling, head_start.settle_axes)


def _choose_recipe(recording: Recording, settings: Settings, spikes: GivenSpikes | None) -> Recipe[Any]:
    if spikes is None:
        return Plan.of(settings).recipe
    if settings.recipe == "paper":
        raise InputError("The paper's recipe cannot start from given spikes. Leave out --recipe paper.")
    trains = as_frames(recording, list(spikes.values() if isinstance(spikes, Mapping) else spikes))
    ids = checked_ids(spikes) if isinstance(spikes, Mapping) else None
    return default.GivenTrains(trains, ids)
