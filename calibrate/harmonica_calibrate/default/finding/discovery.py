"""Finds the units' spike trains, strongest first, looking freely ahead."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add

import torch
from torch import Tensor

from harmonica_calibrate.contracts import Progress
from harmonica_calibrate.default.features.observations import FINDING_LAGS, Observations
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.finding.complexity import choose_complexity
from harmonica_calibrate.default.finding.growth import grow
from harmonica_calibrate.default.finding.merging import merge_halves
from harmonica_calibrate.default.finding.picking import pick
from harmonica_calibrate.default.finding.plans import LAST_RESORT, Round, SearchPlan
from harmonica_calibrate.default.finding.refining import refined_pose
from harmonica_calibrate.default.finding.seeds import seed_trains
from harmonica_calibrate.default.finding.splitting import split_mixed
from harmonica_calibrate.default.trains import Trains, distinct
from harmonica_calibrate.default.units.continuity import continuity_of, continuous_part
from harmonica_calibrate.default.units.own_spikes import OwnSpikes
from harmonica_calibrate.default.units.waveforms import Waveforms, fit_waveforms
from harmonica_calibrate.numerics.sharing import side_by_side

FINDING_STAGE = "Finding units"
WAVEFORM_BEFORE, WAVEFORM_FRAMES = 36, 80
REALIGNMENTS = range(-24, 9, 2)
NEARLY_ALL_ENERGY = 0.9
LEAST_PLAUSIBILITY = 4.2
WHOLE = 0.95  # the share of the recording over which a train is continuous
MOST_UNITS = 64
LEAST_TRAIN_SPIKES = 20
MOST_FINAL_READS = 2

Solver = Callable[[Tensor], Tensor]


@dataclass(frozen=True, eq=False)
class Search:
    """What is known between two rounds. No residual is kept, for two would not fit in memory."""

    plan: SearchPlan
    generator: torch.Generator
    observed: Observations
    units: Trains  # each read with the others peeled off
    accepted: Trains  # in the last round, and not yet peeled off
    pending: Trains  # grown in the last round, but still in doubt
    splits: int = 0  # units that came from splitting a train

    @property
    def known(self) -> Trains:
        return (self.units + self.accepted)[:MOST_UNITS]


def first_round(observed: Observations, plan: SearchPlan, seed: int) -> Search:
    """Grows seeds in the signal itself. The trains that it accepts choose the terms and the dimensions."""
    generator = torch.Generator(observed.gain.device).manual_seed(seed)
    observed = observed.with_unmixing()
    space, solver, seeds = _space_and_seeds(observed, observed.steadied, generator)
    nothing = seeds[:0]
    grown = _grow(plan, seeds, nothing, observed, space, solver)
    is_accepted = _is_accepted(grown, observed, plan.rounds[0])
    if not is_accepted.any():
        is_accepted = _is_accepted(grown, observed, LAST_RESORT)
    if is_accepted.any():
        observed = choose_complexity(observed, continuous_part(grown[is_accepted], observed))
    return Search(plan, generator, observed, nothing, grown[is_accepted], grown[~is_accepted])


def discover_units(search: Search, progress: Progress) -> tuple[Observations, Trains]:
    """Each round peels the known units off, reads them again, and grows new seeds in what is left."""
    rounds = search.plan.rounds
    search = replace(search, observed=refined_pose(search.observed, search.known).with_unmixing())
    for done, each in enumerate(rounds[1:], start=1):
        if not len(search.known):
            break
        search = _next_round(search, each)
        progress(FINDING_STAGE, done / len(rounds))
        is_exhausted = each.accepts_parts and not len(search.accepted)
        if is_exhausted or len(search.known) >= search.plan.enough_units:
            break
    search = _settle(search)
    progress(FINDING_STAGE, 1.0)
    return replace(search.observed, unmixing=None), search.units


def peel_off(observed: Observations, units: Trains) -> Waveforms:
    continuous = continuous_part(units, observed)
    return fit_waveforms(observed, observed.steadied, continuous, WAVEFORM_BEFORE, WAVEFORM_FRAMES)


def _next_round(search: Search, each: Round) -> Search:
    observed = search.observed
    waveforms = peel_off(observed, search.known)
    space, solver, seeds = _space_and_seeds(observed, waveforms.residual, search.generator)
    seeds = continuous_part(search.pending, observed) + seeds
    grown, search = side_by_side(
        partial(_grow, search.plan, seeds, search.known, observed, space, solver),
        partial(_read_again, search, waveforms, space, solver),
    )
    is_accepted = _is_accepted(grown, observed, each)
    return replace(search, accepted=grown[is_accepted], pending=grown[~is_accepted])


def _settle(search: Search) -> Search:
    """Takes the last round's units in. Those that were once in one train take more readings to sort out."""
    if len(search.accepted):
        search = _peel_and_read(search, may_split=True)
    for done in range(1, MOST_FINAL_READS + 1):
        if done <= search.splits and len(search.units):
            search = _peel_and_read(search, may_split=done < MOST_FINAL_READS)
    return search


def _peel_and_read(search: Search, may_split: bool) -> Search:
    waveforms = peel_off(search.observed, search.known)
    return _read_again(search, waveforms, *_space(search.observed, waveforms.residual), may_split)


def _space(observed: Observations, signal: Tensor) -> tuple[Space, Solver]:
    space = Space(observed, signal, FINDING_LAGS)
    return space, space.shared_solver()


def _space_and_seeds(
    observed: Observations, signal: Tensor, generator: torch.Generator
) -> tuple[Space, Solver, Trains]:
    space_and_solver, seeds = side_by_side(
        partial(_space, observed, signal), partial(seed_trains, observed, signal, generator)
    )
    return *space_and_solver, seeds


def _grow(
    plan: SearchPlan, seeds: Trains, known: Trains, observed: Observations, space: Space, solver: Solver
) -> Trains:
    growth = plan.growth if observed.moves else plan.still_growth
    return _plausible(grow(reduce(add, (*plan.hints, seeds)), known, observed, space, solver, growth))


def _read_again(
    search: Search, waveforms: Waveforms, space: Space, solver: Solver, may_split: bool = True
) -> Search:
    """Each known unit's spikes with all the others out of the way, best first."""
    observed = search.observed
    shifts = waveforms.first_reaching(NEARLY_ALL_ENERGY, space.whitener, FINDING_LAGS, REALIGNMENTS)
    own = OwnSpikes(waveforms, space, shifts)
    templates = space.even_templates(waveforms.trains.shifted(shifts, space.length)) + own.templates()[:-1]
    read = _plausible(pick(own.sources(solver(templates)), observed))
    merits = read.plausibility * read.counts.clamp(max=60).sqrt()
    read = merge_halves(read[merits.argsort(descending=True, stable=True)], observed)
    read = read[distinct(read, space.length)] if len(read) else read
    units = split_mixed(read, space) if may_split else read
    return replace(
        search,
        observed=refined_pose(observed, units),
        units=units,
        accepted=units[:0],
        splits=search.splits + len(units) - len(read),
    )


def _plausible(trains: Trains) -> Trains:
    return trains[(trains.plausibility > LEAST_PLAUSIBILITY) & (trains.counts > LEAST_TRAIN_SPIKES)]


def _is_accepted(trains: Trains, observed: Observations, each: Round) -> Tensor:
    is_whole = (continuity_of(trains, observed) > 0.5).float().mean(1) > WHOLE
    return (trains.plausibility > each.least_plausibility) & (is_whole | each.accepts_parts)
