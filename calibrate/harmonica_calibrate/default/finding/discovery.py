"""Finds the units' spike trains, strongest first, looking freely ahead."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from harmonica_calibrate.contracts import Progress
from harmonica_calibrate.default.features.observations import FINDING_LAGS, Observations
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.finding.claiming import are_mixed, with_claims
from harmonica_calibrate.default.finding.complexity import choose_complexity
from harmonica_calibrate.default.finding.growth import grow
from harmonica_calibrate.default.finding.picking import is_plausible
from harmonica_calibrate.default.finding.plans import LAST_RESORT, Round, SearchPlan
from harmonica_calibrate.default.finding.refining import refined_pose
from harmonica_calibrate.default.finding.rereading import read_together
from harmonica_calibrate.default.finding.seeds import seed_trains
from harmonica_calibrate.default.finding.sorting import sorted_by_template
from harmonica_calibrate.default.finding.splitting import split_mixed
from harmonica_calibrate.default.pooling.joining import Joined, join, recall_all
from harmonica_calibrate.default.pooling.recalling import Known
from harmonica_calibrate.default.trains import Trains, no_trains
from harmonica_calibrate.default.units.continuity import continuity_of, continuous_part
from harmonica_calibrate.default.units.reading import Reader
from harmonica_calibrate.default.units.waveforms import Peeled, peel
from harmonica_calibrate.numerics.sharing import side_by_side

FINDING_STAGE = "Finding units"
WHOLE = 0.95  # the share of the recording over which a train is continuous
MOST_UNITS = 64
MOST_FINAL_READS = 2
ENOUGH_RECALLED = 6  # units to choose the terms by, so that the first round needs no seeds
OPENING_DESCENTS = 2  # of the steadying, which is fitted in full once the terms are chosen
RECALLING_PASSES, PASSES = 3, 2


@dataclass(frozen=True, eq=False)
class Search:
    """What is known between two rounds. No residual is kept, for two would not fit in memory."""

    observed: Observations
    known: Known  # from the other levels
    units: Trains  # each read with the others peeled off
    accepted: Trains  # in the last round, and not yet peeled off
    pending: Trains  # grown in the last round, but still in doubt
    splits: int = 0  # units that came from splitting a train

    @cached_property
    def trains(self) -> Trains:
        return with_claims((self.units + self.accepted)[:MOST_UNITS])


def first_round(observed: Observations, known: Known, plan: SearchPlan, generator: torch.Generator) -> Search:
    """Reads the known units, or grows seeds in the signal itself. Those trains choose the terms."""
    observed = observed.with_unmixing(OPENING_DESCENTS)
    units = accepted = pending = no_trains(0, observed.usable)
    if known.sightings:
        waveforms = recall_all(observed, known)
        unread = no_trains(len(waveforms), observed.usable)
        peeled = Peeled(unread, waveforms, observed.steadied)
        units, _ = read_together(observed, peeled, unread.counts == 0, RECALLING_PASSES)
    clear = units[_is_accepted(units, observed, plan.rounds[0])]
    if len(clear) < ENOUGH_RECALLED:
        grown = grow_new(plan, pending, units, observed, observed.steadied, generator)
        is_accepted = _is_accepted(grown, observed, plan.rounds[0])
        if not is_accepted.any():
            is_accepted = _is_accepted(grown, observed, LAST_RESORT)
        accepted, pending = grown[is_accepted], grown[~is_accepted]
    if len(clear := accepted + clear):
        observed = choose_complexity(observed, continuous_part(clear, observed))
    return Search(replace(observed, unmixing=None), known, units, accepted, pending)


def discover_units(
    search: Search, plan: SearchPlan, generator: torch.Generator, progress: Progress
) -> Search:
    """Each round peels the units off, reads them again, and grows new seeds in what is left."""
    search = replace(search, observed=refined_pose(search.observed, search.trains).with_unmixing())
    rounds: Sequence[Round] = plan.rounds[1:]
    while rounds and len(search.trains):
        search, rounds = _next_round(search, rounds, plan, generator)
        progress(FINDING_STAGE, 1 - len(rounds) / len(plan.rounds))
    # Trains that were once one take more readings to sort out.
    if len(search.accepted):
        search = _read_again(search)
    for done in range(1, MOST_FINAL_READS + 1):
        if done <= search.splits and len(search.units):
            search = _read_again(search, may_split=done < MOST_FINAL_READS)
    progress(FINDING_STAGE, 1.0)
    return search


def read_known(search: Search) -> Search:
    """After a first round, with no further seeds."""
    search = replace(search, observed=refined_pose(search.observed, search.trains).with_unmixing())
    return _read_again(search, may_split=False) if len(search.trains) else search


def _read_again(search: Search, may_split: bool = True) -> Search:
    """Its units, and the known ones that it lacks."""
    joined = join(search.observed, search.trains, search.known)
    return _read(search, joined, peel(search.observed, joined.trains, joined.waveforms), may_split)


def revisit(search: Search) -> Search:
    """Reads a level again, once later levels have added to what is known."""
    observed, joined = search.observed, join(search.observed, search.units, search.known)
    peeled = peel(observed, joined.trains, joined.waveforms)
    units = sorted_by_template(observed, search.units, joined, Reader(observed, peeled.residual))
    if len(units) > len(search.units):
        return _read_again(replace(search, units=units), may_split=False)
    return _read(search, joined, peeled, may_split=False)


def _next_round(
    search: Search, rounds: Sequence[Round], plan: SearchPlan, generator: torch.Generator
) -> tuple[Search, Sequence[Round]]:
    """And the rounds that are left. One that accepts nothing would leave the next the same residual."""
    observed = search.observed
    joined = join(observed, search.trains, search.known)
    peeled = peel(observed, joined.trains, joined.waveforms)
    pending = continuous_part(search.pending, observed)
    grown, search = side_by_side(
        partial(grow_new, plan, pending, search.trains, observed, peeled.residual, generator),
        partial(_read, search, joined, peeled),
    )
    for done, each in enumerate(rounds, start=1):
        if (is_accepted := _is_accepted(grown, observed, each)).any():
            return replace(search, accepted=grown[is_accepted], pending=grown[~is_accepted]), rounds[done:]
    return search, ()


def grow_new(
    plan: SearchPlan,
    pending: Trains,
    units: Trains,
    observed: Observations,
    signal: Tensor,
    generator: torch.Generator,
) -> Trains:
    """Plausible trains that are none of the `units`, from the `pending` ones and from new seeds."""
    space, seeds = side_by_side(
        partial(Space, observed, signal, FINDING_LAGS), partial(seed_trains, observed, signal, generator)
    )
    growth = plan.growth if observed.moves else plan.still_growth
    grown = grow(pending + seeds, units[~are_mixed(units)], observed, space, growth)
    return grown[is_plausible(grown)]


def _read(search: Search, joined: Joined, peeled: Peeled, may_split: bool = True) -> Search:
    observed = search.observed
    trains = peeled.trains + no_trains(len(joined.missing), observed.usable)
    peeled = Peeled(trains, peeled.waveforms + joined.missing, peeled.residual)
    read, reader = read_together(
        observed, peeled, pad(joined.is_known, (0, len(joined.missing)), value=True), PASSES
    )
    units = split_mixed(read, reader.whitened_at) if may_split else read
    return replace(
        search,
        observed=refined_pose(observed, units),
        known=joined.known,
        units=units,
        accepted=units[:0],
        splits=search.splits + len(units) - len(read),
    )


def _is_accepted(trains: Trains, observed: Observations, each: Round) -> Tensor:
    is_whole = (continuity_of(trains, observed) > 0.5).float().mean(1) > WHOLE
    return (trains.plausibility > each.least_plausibility) & (is_whole | each.accepts_parts)
