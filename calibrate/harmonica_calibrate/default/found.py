"""A level of effort whose trains have been found, and the filters and templates that such levels give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import torch
from torch.nn.functional import pad

from harmonica_calibrate.contracts import Finding, Fit, GridFit, Progress, Signal, quality_bins
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.finding.claiming import are_mixed
from harmonica_calibrate.default.fitting.passes import fit_passes
from harmonica_calibrate.default.fitting.recruits import with_recruits
from harmonica_calibrate.default.folds import pad_to_folds
from harmonica_calibrate.default.pooling.joining import join
from harmonica_calibrate.default.pooling.priors import Prior, prior_of
from harmonica_calibrate.default.pooling.recalling import Known
from harmonica_calibrate.default.pooling.sightings import Sighting, pool, sight
from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.numerics.sharing import LONG_FRAMES, shared_map
from harmonica_calibrate.numerics.tables import as_table
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_rt.model import NO_ID, GridTemplate

FITTING_STAGE = "Fitting live filters"


@dataclass(frozen=True, eq=False)
class FoundLevel(Finding):
    signal: Signal
    observed: Observations
    units: Trains  # timed as their templates
    sighting: Sighting | None  # of those, if there are any
    prior: Prior | None = None
    given_shifts: Mapping[int, int] = field(default_factory=dict)  # by key: from a given spike to that time

    def known(self, levels: Sequence["FoundLevel"]) -> Known:
        """What its prior and the others of these levels bring to this one."""
        known = known_to(self.signal, [each for each in levels if each.signal is not self.signal], self.prior)
        return Known(known.sightings, self.sighting.offset) if self.sighting else known


def sightings_of(levels: Sequence[FoundLevel]) -> list[Sighting]:
    return [each.sighting for each in levels if each.sighting]


def are_long(levels: Sequence[FoundLevel]) -> bool:
    """Too long to be worked on side by side."""
    return sum(len(each.observed.usable) for each in levels) > 2 * LONG_FRAMES


def known_to(signal: Signal, levels: Sequence[FoundLevel], prior: Prior | None = None) -> Known:
    """Its pose is taken to be offset as it was before, or else as that of the last, nearest level."""
    sightings = [*([prior.sighting] if prior else []), *sightings_of(levels)]
    offset = sightings[-1].offset if sightings else signal.places.new_zeros(0)
    if sightings and signal.heritage and (old := signal.heritage.level) and old.pose_offset:
        offset = pad(offset.new_tensor(old.pose_offset), (0, len(offset) - len(old.pose_offset)))
    return Known(sightings, offset)


def found_level(
    signal: Signal, observed: Observations, units: Trains, keys: Sequence[int], known: Known
) -> FoundLevel:
    offset = known.offset if known.sightings else observed.places.new_zeros(len(observed.axes))
    pose = to_host(observed.places[: len(signal.emg)]) if signal.is_pose_guessed else None
    return FoundLevel(
        pose,
        signal,
        observed,
        units,
        sight(observed, signal.emg, units, keys, offset, are_mixed(units)) if keys else None,
    )


def with_prior(levels: Sequence[FoundLevel]) -> list[FoundLevel]:
    """As all of them show it."""
    middle = levels[len(levels) // 2]
    prior = prior_of(middle.signal.heritage, sightings_of(levels), middle.observed)
    return [replace(each, prior=prior) for each in levels]


def fit_level(found: FoundLevel, levels: Sequence[FoundLevel]) -> Fit:
    signal, observed = found.signal, found.observed
    if not found.sighting:
        return Fit(signal.level, (), (), observed.angle_check)
    keys, units = found.sighting.keys, found.units
    bins = quality_bins(to_host(observed.places if signal.is_pose_guessed else pad_to_folds(signal.places)))
    joined, next_keys = join(observed, units, found.known(levels), keys), _keys_due(found, levels)
    recruits = {key: row for row, key in enumerate(joined.missing_keys) if key in next_keys}
    steadying = None if observed.unmixing is None else to_host(observed.unmixing)
    if recruits:
        waveforms = joined.missing[units.frames.new_tensor([*recruits.values()])]
        observed, units, joined = with_recruits(observed, units, joined, waveforms)
    dofs = sum(axis.is_pose for axis in observed.axes)
    level, onsets = fit_passes(signal, observed, units, joined, bins)
    return Fit(
        replace(level, steadying=steadying, pose_offset=tuple(found.sighting.offset[:dofs].tolist())),
        (*keys, *recruits),
        onsets.tolist(),
        observed.angle_check,
        set(recruits),
    )


def _keys_due(found: FoundLevel, levels: Sequence[FoundLevel]) -> set[int]:
    """Those of the next level of effort, and of the old level that this one is to replace."""
    above = [each for each in sightings_of(levels) if found.sighting and each.noise > found.sighting.noise]
    keys = set(min(above, key=lambda each: each.noise).keys if above else ())
    if found.prior and found.signal.heritage and (old := found.signal.heritage.level):
        ids = {unit.id for unit in old.units}
        keys |= {key for key, unit in found.prior.ids.items() if unit in ids}
    return keys


def fit_grid(levels: Sequence[FoundLevel], progress: Progress) -> GridFit:
    progress(FITTING_STAGE, 0.0)
    fits = shared_map(lambda each: fit_level(each, levels), levels, in_turn=are_long(levels))
    progress(FITTING_STAGE, 1.0)
    prior = levels[0].prior
    fitted = replace(pooled_templates(levels, prior), levels=fits)
    return replace(fitted.named(prior.ids), likenesses=prior.likenesses) if prior else fitted


def pooled_templates(levels: Sequence[FoundLevel], prior: Prior | None) -> GridFit:
    """With no levels yet."""
    if not (sightings := [*([prior.sighting] if prior else []), *sightings_of(levels)]):
        return GridFit(())
    noise = max(each.noise for each in sightings)
    pooled = pool(sightings, noise)
    templates = {
        key: GridTemplate(NO_ID, muap, noise * variances.astype(np.float64))
        for key, muap, variances in zip(
            pooled.keys, to_host(pooled.means[0]), to_host(pooled.variances), strict=True
        )
    }
    columns = {
        term: column
        for each in sightings
        for term, column in zip(each.basis.orders, each.basis.table.T, strict=True)
    }
    table = torch.stack([columns[term] for term in pooled.orders], dim=1)
    return GridFit((), templates, as_table(table, levels[0].observed.axes))
