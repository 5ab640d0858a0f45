"""The default recipe: find the units' trains with every means, then fit causal filters to them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
import torch
from torch.nn.utils.rnn import pad_sequence

from harmonica_calibrate.contracts import Fit, Progress, Signal, quality_bins
from harmonica_calibrate.default.features.folds import pad_to_folds
from harmonica_calibrate.default.features.observations import FINDING_LAGS, Observations, observe
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.finding import plans
from harmonica_calibrate.default.finding.complexity import choose_complexity
from harmonica_calibrate.default.finding.discovery import (
    FINDING_STAGE,
    LEAST_TRAIN_SPIKES,
    discover_units,
    first_round,
)
from harmonica_calibrate.default.finding.growth import shift_to_most_energy
from harmonica_calibrate.default.finding.seeds import hinted_trains
from harmonica_calibrate.default.fitting.live_filters import fit_live_filters
from harmonica_calibrate.default.trains import Trains, given_trains
from harmonica_calibrate.numerics.sharing import side_by_side
from harmonica_calibrate.numerics.tables import to_host
from harmonica_calibrate.settings import Settings
from harmonica_rt.arrays import Ints

HINTED_DIMENSIONS = 512  # until the first units have chosen
DEFAULT_BAND_HZ = (20.0, 500.0)
GIVEN_SHIFTS = range(-40, 81, 2)  # other tools time a spike from any point of its waveform
# These are shares of a waveform's energy in the moving terms.
MOST_EFFORT_CHANGE = 0.35  # an effort alone changes real waveforms by up to 0.3
MOST_STATIC_CHANGE = 0.5  # a wider margin for a guessed pose, which may be nothing but an effort
CLEAR_LEAD = 2  # times as many static units in the first round, after which the moving search is not finished


class Opening(NamedTuple):
    """A search whose first units have chosen the terms."""

    observed: Observations
    first_units: int
    finish: Callable[[Progress], tuple[Observations, Trains]]


def fit(signal: Signal, progress: Progress, seed: int) -> Fit:
    progress(FINDING_STAGE, 0.0)
    observed, plan = observe(signal), plans.FRESH
    if signal.hints is not None:
        plan = plans.warm_plan(hinted_trains(signal.hints, observed))
        observed = observed.narrowed(HINTED_DIMENSIONS)

    def open_search(observed: Observations) -> Opening:
        search = first_round(observed, plan, seed)
        return Opening(search.observed, len(search.accepted), partial(discover_units, search))

    return _moving_or_static(signal, observed, open_search, progress)


def refit(signal: Signal, progress: Progress, trains: list[Ints], ids: list[int] | None) -> Fit:
    """Live filters for given spikes, in the recording's frames."""
    observed = observe(signal)
    inside = [np.flatnonzero(np.isin(signal.frames, train)) for train in trains]
    frames = pad_sequence(
        [torch.as_tensor(each, device=signal.emg.device) for each in inside], batch_first=True
    )
    given = given_trains(frames, observed.usable[frames].float())  # frame 0, which pads them, is never usable
    is_enough = given.counts > LEAST_TRAIN_SPIKES

    def open_search(observed: Observations) -> Opening:
        units = given[is_enough]
        if len(units):
            space = Space(observed, observed.components, FINDING_LAGS)
            units = shift_to_most_energy(units, space, GIVEN_SHIFTS)
            observed = choose_complexity(observed, units)
        return Opening(observed, len(units), lambda _: (observed, units))

    fit = _moving_or_static(signal, observed, open_search, progress)
    if ids is None:
        return fit
    named = zip(fit.level.motor_units, compress(ids, is_enough.tolist()), strict=True)
    units = tuple(replace(unit, id=unit_id) for unit, unit_id in named)
    return replace(fit, level=replace(fit.level, motor_units=units))


def _moving_or_static(
    signal: Signal, observed: Observations, open_search: Callable[[Observations], Opening], progress: Progress
) -> Fit:
    """Terms can cost more units than they gain. So where static filters have a chance, both are fitted."""

    def finished(opening: Opening, progress: Progress = lambda *_: None) -> Fit:
        return _make_live(signal, *opening.finish(progress), progress)

    moving = open_search(observed)
    change = moving.observed.waveform_change
    if not observed.moves or change > (MOST_STATIC_CHANGE if signal.is_pose_guessed else MOST_EFFORT_CHANGE):
        return finished(moving, progress)
    static = open_search(replace(observed.static(), angle_check=moving.observed.angle_check))
    is_effort = change <= MOST_EFFORT_CHANGE and static.first_units >= CLEAR_LEAD * moving.first_units
    if not moving.observed.moves or is_effort:
        return finished(static, progress)
    fits = side_by_side(
        partial(finished, moving, progress), partial(finished, static), in_turn=observed.is_long
    )
    return max(fits, key=_merit)


def _merit(fit: Fit) -> float:
    """A count would favour static filters, which split a moving unit into two that both just pass."""
    return sum(max(unit.quality.f1 - Settings.min_quality, 0.0) for unit in fit.level.motor_units)


def _make_live(signal: Signal, observed: Observations, units: Trains, progress: Progress) -> Fit:
    places = to_host(observed.places if signal.is_pose_guessed else pad_to_folds(signal.places))
    level = (
        fit_live_filters(signal, observed, units, quality_bins(places), progress)
        if len(units)
        else signal.level
    )
    return Fit(level, places[: len(signal.emg)] if signal.is_pose_guessed else None, observed.angle_check)
