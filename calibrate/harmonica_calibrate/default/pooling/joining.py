"""Gives a level's trains their waveforms, from its own spikes and from what the other levels know."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import torch
from torch import Tensor
from torch.nn.functional import pad

from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.folds import FOLDS
from harmonica_calibrate.default.pooling.matching import Comparison, Matches
from harmonica_calibrate.default.pooling.recalling import Known, recall
from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.default.units.continuity import continuous_part
from harmonica_calibrate.default.units.denoising import Denoiser
from harmonica_calibrate.default.units.waveforms import Regression, Waveforms, regress
from harmonica_calibrate.numerics.ridged import inverse


@dataclass(frozen=True, eq=False)
class Joined:
    trains: Trains  # their continuous parts
    waveforms: Waveforms
    is_known: Tensor  # by train: whether another level has seen its unit
    priors: Waveforms  # of those trains, from the other levels alone
    missing: Waveforms  # of the known units that no train is
    missing_keys: list[int]
    known: Known  # with a better offset


def join(observed: Observations, units: Trains, known: Known, keys: Sequence[int] | None = None) -> Joined:
    """With no `keys` to say which known unit each train is, their waveforms do."""
    trains = continuous_part(units, observed)
    own = regress(observed, observed.steadied, trains)
    denoise = Denoiser(own.residual, observed.present.sum())
    is_known = torch.zeros_like(trains.counts, dtype=torch.bool)
    if not known.sightings:
        waveforms = denoise(own.waveforms)
        return Joined(trains, waveforms, is_known, waveforms[:0], waveforms[:0], [], known)
    recalled = recall(known, observed)
    comparison = Comparison(own, recalled, observed.whitener)
    matches = comparison.by_waveform() if keys is None else comparison.by_key(keys)
    is_missing = is_known.new_ones(len(recalled.keys))
    is_missing[matches.templates], is_known[matches.trains] = False, True
    denoised = denoise(recalled.means)
    return Joined(
        trains,
        _pooled(own, recalled.means, matches, observed.basis.ridge, denoise),
        is_known,
        denoised[matches.templates].retimed(-matches.shifts),
        _for_every_fold(denoised[is_missing]),
        list(compress(recalled.keys, is_missing.tolist())),
        _offset_by(known, comparison.offset_error(matches, denoise)),
    )


def recall_all(observed: Observations, known: Known) -> Waveforms:
    """For a level that has no trains yet."""
    denoise = Denoiser(observed.steadied, observed.present.sum())
    return _for_every_fold(denoise(recall(known, observed).means))


def identified(observed: Observations, units: Trains, known: Known) -> tuple[Trains, list[int], Known]:
    """The trains, of which those of known units are timed as their templates, and a key for each."""
    keys = list(range(known.next_key, known.next_key + len(units)))
    if not (known.sightings and keys):
        return units, keys, known
    own = regress(observed, observed.steadied, continuous_part(units, observed))
    recalled = recall(known, observed)
    matches = Comparison(own, recalled, observed.whitener).by_waveform()
    for train, template in zip(matches.trains.tolist(), matches.templates.tolist(), strict=True):
        keys[train] = recalled.keys[template]
    shifts = units.frames.new_zeros(len(units)).index_put_((matches.trains,), matches.shifts)
    return units.shifted(shifts, len(observed.usable)), keys, known


def _pooled(
    own: Regression, recalled: Waveforms, matches: Matches, ridge: Tensor, denoise: Denoiser
) -> Waveforms:
    """Each train's waveform, from all levels. An effort changes a real MUAP, so a clear departure is kept."""
    prior = recalled[matches.templates].retimed(-matches.shifts)
    mine, moments = own.waveforms[matches.trains], own.moments[:, matches.trains]
    precisions = inverse(prior.variances)
    variances = inverse(moments + precisions)
    sums = (moments + ridge) @ mine.shapes.flatten(3)
    means = variances @ (sums + precisions @ prior.shapes.flatten(3))
    departures = (mine.variances @ (sums - moments @ means)).view(mine.shapes.shape)

    pooled = Waveforms(own.waveforms.shapes.clone(), own.waveforms.variances.clone())
    pooled.shapes[:, matches.trains] = means.view(mine.shapes.shape)
    pooled.variances[:, matches.trains] = variances
    pooled = denoise(pooled)
    pooled.shapes[:, matches.trains] += denoise(
        Waveforms(departures, (mine.variances - variances).abs() + 1e-9)
    ).shapes
    return pooled


def _for_every_fold(waveforms: Waveforms) -> Waveforms:
    shapes, variances = waveforms.shapes, waveforms.variances
    return Waveforms(
        shapes.expand(FOLDS + 1, *shapes.shape[1:]), variances.expand(FOLDS + 1, *variances.shape[1:])
    )


def _offset_by(known: Known, step: Tensor) -> Known:
    return replace(known, offset=known.offset + pad(step, (0, len(known.offset) - len(step))))
