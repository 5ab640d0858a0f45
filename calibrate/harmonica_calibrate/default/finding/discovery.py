"""Finds the units' spike trains, strongest first, looking freely ahead."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from harmonica_calibrate.contracts import Progress
from harmonica_calibrate.default.features.basis import Basis
from harmonica_calibrate.default.features.observations import LAGS, Observations
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.finding.complexity import choose_complexity
from harmonica_calibrate.default.finding.growth import grow
from harmonica_calibrate.default.finding.merging import merge_halves
from harmonica_calibrate.default.finding.picking import pick
from harmonica_calibrate.default.finding.refining import refined_pose
from harmonica_calibrate.default.finding.seeds import seed_trains
from harmonica_calibrate.default.finding.splitting import split_mixed
from harmonica_calibrate.default.units.continuity import continuity_of, continuous_part
from harmonica_calibrate.default.units.echoes import OwnSpikes
from harmonica_calibrate.default.units.trains import SLOT_FRAMES, Trains, distinct, given_trains
from harmonica_calibrate.default.units.waveforms import Waveforms, fit_waveforms
from harmonica_calibrate.numerics.sharing import side_by_side

STAGE = "Finding units"
WAVEFORM_BEFORE, WAVEFORM_FRAMES = 36, 80
REALIGNMENTS = range(-24, 9, 2)
NEARLY_ALL_ENERGY = 0.9
# A doubtful train waits for a cleaner residual: once it is peeled off, its mistakes are hard to undo.
PLAUSIBILITY_BY_ROUND = (6.0, 5.5, 5.0, 5.0, 5.0)
HINTED_ROUNDS = (5.5, 5.0, 5.0, 5.0)
REGAINED = 0.85  # of an earlier model's units; with that many, further rounds are not worth the wait
LEAST_PLAUSIBILITY = 4.2
WHOLE = 0.95  # the share of the recording over which a train is continuous
MOST_UNITS = 64
LEAST_SPIKES = 20
SETTLING_READS = 2


def discover_units(
    observed: Observations, candidates: Basis, seed: int, progress: Progress, hints: Trains | None = None
) -> tuple[Observations, Trains]:
    """Each round grows seeds in what is left, peels all known units off, and reads those again.

    `hints` are seeds from an earlier model. They reach the weak units at once, so fewer rounds are needed.
    """
    search, bars = _Search(observed, seed), PLAUSIBILITY_BY_ROUND if hints is None else HINTED_ROUNDS
    grown = search.grow(search.seeds if hints is None else hints + search.seeds, hints is not None)
    ready = _first_ready(grown, observed, bars)
    if not ready.any():
        return observed, search.units
    search.choose_complexity(candidates, grown[ready])
    if observed.moves and not search.observed.moves:  # the angle was idle, and has only hampered this round
        still = replace(search.observed, dimensions=observed.dimensions)
        del search
        return discover_units(still, still.basis, seed, progress, hints)

    rounds = len(bars)
    for done, least_plausibility in enumerate(bars[1:], start=1):
        read_again = partial(search.read_again, search.peel(grown[ready]))
        seeds = continuous_part(grown[~ready], search.observed) + search.seeds
        grow_on = partial(search.grow, seeds if hints is None else hints + seeds, hints is not None)
        grown, _ = side_by_side(grow_on, read_again)
        del read_again  # with its residual
        if not len(search.units):
            return search.observed, search.units
        progress(STAGE, done / rounds)
        parts_too = done >= rounds - 2 or hints is not None
        ready = _ready(grown, search.observed, least_plausibility, parts_too)
        if parts_too and not ready.any():  # the next round would search the same residual
            break
        if hints is not None and len(search.units) + int(ready.sum()) >= REGAINED * len(hints):
            break
    search.settle(grown[ready])
    progress(STAGE, 1.0)
    return search.observed, search.units


class _Search:
    """The units so far, and the space of what peeling them off leaves."""

    def __init__(self, observed: Observations, seed: int) -> None:
        self.observed, self._generator = observed, torch.Generator(observed.gain.device).manual_seed(seed)
        no_spikes = observed.components.new_zeros(0, len(observed.usable) // SLOT_FRAMES)
        self.units = self._peeled = given_trains(no_spikes.long(), no_spikes)
        self._refined: Observations | None = None  # for the next round, since the space holds the old pose
        self._splits = 0
        self._enter(observed.components, with_seeds=True)

    def grow(self, seeds: Trains, is_brief: bool) -> Trains:
        return _sound(grow(seeds, self._peeled, self.observed, self._space, self._solver, is_brief))

    def choose_complexity(self, candidates: Basis, witnesses: Trains) -> None:
        witnesses = continuous_part(witnesses, self.observed)
        self.observed = choose_complexity(self.observed, candidates, self._space, witnesses)

    def peel(self, new: Trains, with_seeds: bool = True) -> Waveforms:
        del self._space  # of a long recording, two would not fit in memory
        self.observed, self._peeled = self._refined or self.observed, (self.units + new)[:MOST_UNITS]
        waveforms = peel_off(self.observed, self._peeled)
        self._enter(waveforms.residual, with_seeds)
        return waveforms

    def read_again(self, waveforms: Waveforms, splits: bool = True) -> None:
        """The peeled units, from the residual. `grow` may run beside this."""
        shifts = waveforms.first_reaching(NEARLY_ALL_ENERGY, self._space.whitener, LAGS, REALIGNMENTS)
        own = OwnSpikes(waveforms, self._space, shifts)
        read, self._refined = _read_again(own, self.observed, self._solver), refined_pose(self.observed, own)
        self.units = split_mixed(read, self._space) if splits else read
        self._splits += len(self.units) - len(read)

    def settle(self, new: Trains) -> None:
        """Takes the last units in. Those that were once in one train take more readings to sort out."""
        for done in range(not len(new), SETTLING_READS + 1):
            if done > self._splits or not len(self.units):
                return
            self.read_again(self.peel(new[: 0 if done else None], with_seeds=False), done < SETTLING_READS)

    def _enter(self, residual: Tensor, with_seeds: bool) -> None:
        def prepare() -> None:
            self._space = Space(self.observed, residual, LAGS)
            self._solver = self._space.shared_solver()

        def sow() -> None:
            self.seeds = (
                seed_trains(self.observed, residual, self._generator) if with_seeds else self.units[:0]
            )

        side_by_side(prepare, sow)


def peel_off(observed: Observations, units: Trains) -> Waveforms:
    continuous = continuous_part(units, observed)
    return fit_waveforms(observed, observed.components, continuous, WAVEFORM_BEFORE, WAVEFORM_FRAMES)


def _read_again(own: OwnSpikes, observed: Observations, solver: Callable[[Tensor], Tensor]) -> Trains:
    """Each unit's spikes with all other known units out of the way, best first."""
    space = own.space
    templates = (
        space.even_templates(own.waveforms.trains.shifted(own.shifts, space.length)) + own.templates()[:-1]
    )
    units = _sound(pick(own.sources(solver(templates)), observed))
    units = units[
        (units.plausibility * units.counts.clamp(max=60).sqrt()).argsort(descending=True, stable=True)
    ]
    units = merge_halves(units, observed)
    return units[distinct(units, space.length)] if len(units) else units


def _sound(trains: Trains) -> Trains:
    return trains[(trains.plausibility > LEAST_PLAUSIBILITY) & (trains.counts > LEAST_SPIKES)]


def _first_ready(trains: Trains, observed: Observations, bars: tuple[float, ...]) -> Tensor:
    """Where no train is beyond doubt, the search must start from doubtful ones."""
    ready = _ready(trains, observed, bars[0], parts_too=False)
    return ready if ready.any() else _ready(trains, observed, min(bars), parts_too=True)


def _ready(trains: Trains, observed: Observations, least_plausibility: float, parts_too: bool) -> Tensor:
    whole = (continuity_of(trains, observed) > 0.5).float().mean(1) > WHOLE
    return (trains.plausibility > least_plausibility) & (whole | parts_too)
