"""The default recipe: find each level's trains with every means, then fit causal filters to all levels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np
import torch

from harmonica_calibrate.contracts import GridFit, Heritage, Progress, Signal
from harmonica_calibrate.default.features.observations import FINDING_LAGS, Observations, observe
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.finding import plans
from harmonica_calibrate.default.finding.complexity import choose_complexity
from harmonica_calibrate.default.finding.discovery import (
    FINDING_STAGE,
    Search,
    discover_units,
    first_round,
    read_known,
    revisit,
)
from harmonica_calibrate.default.finding.growth import shifts_to_most_energy
from harmonica_calibrate.default.finding.picking import LEAST_TRAIN_SPIKES
from harmonica_calibrate.default.found import (
    FoundLevel,
    are_long,
    fit_grid,
    fit_level,
    found_level,
    known_to,
    pooled_templates,
    sightings_of,
    with_prior,
)
from harmonica_calibrate.default.pooling.joining import identified, join
from harmonica_calibrate.default.pooling.keeping import kept_keys
from harmonica_calibrate.default.pooling.priors import Prior, prior_of
from harmonica_calibrate.default.trains import listed_trains
from harmonica_calibrate.numerics.sharing import shared_map, side_by_side
from harmonica_calibrate.settings import Settings
from harmonica_rt.arrays import Ints

MOVED_READINGS = 3
GIVEN_SHIFTS = range(-40, 81, 2)  # other tools time a spike from any point of its waveform
GIVEN_SHARE = 0.9  # of the most energy; timed by its tail, a long waveform would lose its onset
# These are shares of a waveform's energy in the moving terms.
MOST_EFFORT_CHANGE = 0.35  # an effort alone changes real waveforms by up to 0.3
MOST_STATIC_CHANGE = 0.5  # a wider margin for a guessed pose, which may be nothing but an effort
CLEAR_LEAD = 2  # times as many static units in the first round, after which the moving search is not finished


class Opening(NamedTuple):
    """A search whose first units have chosen the terms."""

    observed: Observations
    first_units: int
    finish: Callable[[Progress], FoundLevel]


@dataclass(frozen=True)
class DefaultRecipe:
    seed: int

    def search(self, signal: Signal, earlier: Sequence[FoundLevel], progress: Progress) -> FoundLevel:
        progress(FINDING_STAGE, 0.0)
        observed = observe(signal)
        prior = prior_of(signal.heritage, sightings_of(earlier), observed)
        plan = (
            plans.FURTHER if prior and signal.heritage and signal.heritage.is_same_placement else plans.FRESH
        )

        def open_search(observed: Observations) -> Opening:
            generator = torch.Generator(observed.gain.device).manual_seed(self.seed)
            search = first_round(observed, known_to(signal, earlier, prior), plan, generator)
            return Opening(
                search.observed,
                len(search.trains),
                lambda progress: _concluded(signal, discover_units(search, plan, generator, progress), prior),
            )

        found = _moving_or_static(signal, earlier, observed, open_search, progress)
        return found if earlier else _after_the_move(found)

    def absorb(self, signal: Signal) -> Heritage | None:
        """Its heritage with what the signal shows of those units, or None if it shows none of them."""
        observed = observe(signal)
        prior, generator = prior_of(signal.heritage, (), observed), torch.Generator(observed.gain.device)
        search = first_round(
            observed, known_to(signal, (), prior), plans.FURTHER, generator.manual_seed(self.seed)
        )
        found = _after_the_move(_concluded(signal, read_known(search), prior))
        if not (signal.heritage and found.prior and found.sighting):
            return None
        pooled = pooled_templates([found], found.prior).named(found.prior.ids)
        templates = tuple(pooled.templates[key] for key in found.prior.sighting.keys)
        return replace(signal.heritage, templates=templates, basis=np.asarray(pooled.basis))

    def fit(self, findings: Sequence[FoundLevel], progress: Progress) -> GridFit:
        """A level is first read again with what the later ones have found."""
        if len(findings) == 1:
            return fit_grid(findings, progress)
        levels = with_prior(findings)
        revisited = shared_map(lambda each: _revisited(each, levels), levels[:-1], in_turn=are_long(levels))
        return fit_grid(with_prior([*revisited, levels[-1]]), progress)


@dataclass(frozen=True, eq=False)
class GivenTrains:
    """Takes these trains, in the recording's frames, in place of a search. Their numbers are their keys."""

    trains: Sequence[Ints]
    ids: Sequence[int] | None

    def search(self, signal: Signal, earlier: Sequence[FoundLevel], progress: Progress) -> FoundLevel:
        observed = observe(signal)
        inside = [np.flatnonzero(np.isin(signal.frames, train)) for train in self.trains]
        given = listed_trains(inside, signal.emg.device)
        given, frames = given.only_where(observed.usable[given.frames]), given.frames
        keys = tuple((given.counts > LEAST_TRAIN_SPIKES).nonzero()[:, 0].tolist())
        units, shifts = given[frames.new_tensor(keys)], dict[int, int]()
        if keys:
            best = shifts_to_most_energy(
                units, Space(observed, observed.components, FINDING_LAGS), GIVEN_SHIFTS, GIVEN_SHARE
            )
            shifts = dict(zip(keys, best.tolist(), strict=True))
            shifts |= {key: shift for level in earlier for key, shift in level.given_shifts.items()}
            units = units.shifted(frames.new_tensor([shifts[key] for key in keys]), len(observed.usable))

        def finish(observed: Observations, _: Progress) -> FoundLevel:
            observed, known = observed.with_unmixing(), known_to(signal, earlier)
            if keys and known.sightings:
                known = join(observed, units, known, keys).known
            return replace(found_level(signal, observed, units, keys, known), given_shifts=shifts)

        def open_search(observed: Observations) -> Opening:
            observed = choose_complexity(observed, units) if keys else observed
            return Opening(observed, len(keys), partial(finish, observed))

        return _moving_or_static(signal, earlier, observed, open_search, progress)

    def fit(self, findings: Sequence[FoundLevel], progress: Progress) -> GridFit:
        fitted = fit_grid(findings, progress)
        return fitted if self.ids is None else fitted.named(dict(enumerate(self.ids)))


def _concluded(signal: Signal, search: Search, prior: Prior | None) -> FoundLevel:
    found = found_level(signal, search.observed, *identified(search.observed, search.units, search.known))
    return replace(found, prior=prior)


def _revisited(level: FoundLevel, levels: Sequence[FoundLevel]) -> FoundLevel:
    """The `levels` include this one."""
    known = level.known(levels)
    if not (known.sightings and level.sighting):
        return level
    search = revisit(Search(level.observed, known, level.units, level.units[:0], level.units[:0]))
    units, keys, known = identified(search.observed, search.units, search.known)
    # Levels are read again side by side, and no two may give out the same new key.
    first_free = max(known.next_key, known_to(level.signal, levels).next_key) + levels.index(level)
    keys, shifts = kept_keys(
        units.likely_spikes(),
        {row: key for row, key in enumerate(keys) if key < known.next_key},
        dict(zip(level.sighting.keys, level.units.likely_spikes(), strict=True)),
        count(first_free, len(levels)),
        level.signal.rate_hz,
    )
    units = units.shifted(units.frames.new_tensor(shifts), len(search.observed.usable))
    return replace(found_level(level.signal, search.observed, units, keys, known), prior=level.prior)


def _after_the_move(found: FoundLevel) -> FoundLevel:
    """A first level's units show how the grid has moved, and the moved templates then find more of them."""
    is_read = found.prior is not None
    (found,) = with_prior([found])
    for _ in range(MOVED_READINGS):
        if not found.prior or (is_read and not found.prior.is_moved):
            break
        (found,), is_read = with_prior([_revisited(found, [found])]), True
    return found


def _moving_or_static(
    signal: Signal,
    earlier: Sequence[FoundLevel],
    observed: Observations,
    open_search: Callable[[Observations], Opening],
    progress: Progress,
) -> FoundLevel:
    """Terms can cost more units than they gain. So where static filters have a chance, both are tried."""

    def tried(opening: Opening, progress: Progress = lambda *_: None) -> tuple[float, FoundLevel]:
        """A count would favour static filters, which split a moving unit into two that both just pass."""
        found = opening.finish(progress)
        units = fit_level(found, earlier).level.motor_units
        return sum(max(unit.quality.f1 - Settings.min_quality, 0.0) for unit in units), found

    moving = open_search(observed)
    change = moving.observed.waveform_change
    if not observed.moves or change > (MOST_STATIC_CHANGE if signal.is_pose_guessed else MOST_EFFORT_CHANGE):
        return moving.finish(progress)
    static = open_search(replace(observed.static(), angle_check=moving.observed.angle_check))
    is_effort = change <= MOST_EFFORT_CHANGE and static.first_units >= CLEAR_LEAD * moving.first_units
    if not moving.observed.moves or is_effort:
        return static.finish(progress)
    both = side_by_side(partial(tried, moving, progress), partial(tried, static), in_turn=observed.is_long)
    return max(both, key=lambda each: each[0])[1]
