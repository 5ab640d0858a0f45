"""From a recording to the levels of effort of its grids, ready to be searched."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from harmonica_calibrate.inheriting.ancestry import Ancestry
from harmonica_calibrate.level_fitter import LevelFitter
from harmonica_calibrate.numerics.sharing import shared_map
from harmonica_calibrate.preparing.checks import Grids, check_grids
from harmonica_calibrate.preparing.conditioning import Condition, choose_axes, place_frames
from harmonica_calibrate.preparing.front_end import (
    DEFAULT_BAND_HZ,
    PAPER_BAND_HZ,
    FrontEnd,
    Leveling,
    prepare_grid,
)
from harmonica_rt.model import Axis
from harmonica_rt.model_parts.frames import choose_decimation
from harmonica_rt.recording import Recording


class Prepared(NamedTuple):
    recording: Recording
    fitter: LevelFitter
    fronts: list[FrontEnd]
    condition: Condition


def prepare(
    recording: Recording,
    fitter: LevelFitter,
    grids: Grids | None,
    ancestry: Ancestry | None,
    leveling: Leveling,
    settle_axes: Callable[[tuple[Axis, ...]], tuple[Axis, ...]] = tuple,
) -> Prepared:
    """The fitter is given what each level inherits."""
    recording, settings = replace(recording, true_spikes=()), fitter.settings
    if ancestry:
        ancestry.check(recording)
    chosen = check_grids(grids or (ancestry.grids if ancestry else None), recording.emg.shape[1])
    axes = settle_axes(
        choose_axes(recording, settings.conditioning, with_velocity=settings.recipe == "default")
    )
    condition = Condition(axes, place_frames(recording, axes, choose_decimation(recording.rate_hz)))
    band_hz = DEFAULT_BAND_HZ if settings.recipe == "default" else PAPER_BAND_HZ
    fronts = shared_map(
        lambda grid: prepare_grid(recording, *grid, band_hz, condition, leveling), chosen.items()
    )
    by_front = {front: ancestry.heritage(front, recording) for front in fronts} if ancestry else {}
    heritages = {stretch: each for front, each in by_front.items() for stretch in front.stretches}
    return Prepared(recording, replace(fitter, heritages=heritages), fronts, condition)
