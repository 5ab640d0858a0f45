"""The default recipe: find the units' trains with every means, then fit causal filters to them."""

from dataclasses import replace
from itertools import compress

import numpy as np
import torch
from torch.nn.utils.rnn import pad_sequence

from harmonica_calibrate.contracts import Fit, Progress, Signal, quality_bins
from harmonica_calibrate.default.features.folds import pad_to_folds
from harmonica_calibrate.default.features.observations import LAGS, Observations, observe
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.finding.complexity import choose_complexity
from harmonica_calibrate.default.finding.discovery import LEAST_SPIKES, STAGE, discover_units
from harmonica_calibrate.default.finding.growth import shift_to_most_energy
from harmonica_calibrate.default.finding.seeds import hinted_trains
from harmonica_calibrate.default.fitting.live_filters import fit_live_filters
from harmonica_calibrate.default.units.trains import Trains, given_trains
from harmonica_calibrate.numerics.tables import to_host
from harmonica_rt.arrays import Ints

HINTED_DIMENSIONS = 512  # until the first units have had their say
BAND_HZ = (20.0, 500.0)
GIVEN_SHIFTS = range(-40, 81, 2)  # other tools time a spike from any point of its waveform


def fit(signal: Signal, seed: int, progress: Progress) -> Fit:
    progress(STAGE, 0.0)
    observed, candidates = observe(signal)
    seeds = None if signal.hints is None else hinted_trains(signal.hints, observed)
    if seeds is not None:
        observed = replace(observed, dimensions=min(observed.dimensions, HINTED_DIMENSIONS))
    observed, units = discover_units(observed, candidates, seed, progress, seeds)
    return _make_live(signal, observed, units, progress)


def refit(signal: Signal, trains: list[Ints], ids: list[int] | None, progress: Progress) -> Fit:
    """Live filters for given spikes, in frames."""
    observed, candidates = observe(signal)
    frames = pad_sequence(
        [torch.as_tensor(train, device=signal.emg.device) for train in trains], batch_first=True
    )
    units = given_trains(frames, observed.usable[frames].float())  # frame 0, which pads them, is never usable
    is_enough = units.counts > LEAST_SPIKES
    units = units[is_enough]
    if len(units):
        space = Space(observed, observed.components, LAGS)
        units = shift_to_most_energy(units, space, GIVEN_SHIFTS)
        observed = choose_complexity(observed, candidates, space, units)
    fit = _make_live(signal, observed, units, progress)
    if ids is None:
        return fit
    named = zip(fit.candidates, compress(ids, is_enough.tolist()), strict=True)
    return replace(fit, candidates=tuple(replace(each, id=unit) for each, unit in named))


def _make_live(signal: Signal, observed: Observations, units: Trains, progress: Progress) -> Fit:
    places = to_host(observed.places if signal.is_pose_guessed else pad_to_folds(signal.places))
    fit = Fit(to_host(observed.spatial), np.array(LAGS), ())
    if len(units):
        fit = fit_live_filters(signal, observed, units, quality_bins(places), progress)
    pose = places[: len(signal.emg)] if signal.is_pose_guessed else None
    return replace(fit, pose=pose, angle_check=observed.angle_check)
