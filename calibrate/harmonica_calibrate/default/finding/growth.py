"""Grows seeds into whole spike trains.

Each fold is read by a filter made from the other folds' spikes, so a false spike cannot confirm itself.
"""

import torch
from torch import Tensor

from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.finding.merging import merge_halves
from harmonica_calibrate.default.finding.picking import pick
from harmonica_calibrate.default.finding.plans import Growth
from harmonica_calibrate.default.trains import Trains, at_slots, distinct
from harmonica_calibrate.numerics.transfers import indices

SHIFTS = {0: range(-8, 25, 4), 3: range(-12, 13, 3)}  # tried before these steps
FIRST_RADIUS = 0.35  # as a share of an angle's range
START_WIDTH = 0.1


def grow(seeds: Trains, known: Trains, observed: Observations, space: Space, growth: Growth) -> Trains:
    """Trains that are distinct from each other and from the known ones, best first.

    Each spreads outward from the condition where its seed has most spikes. Fitted at all angles at once, a
    filter can converge on another unit at a far angle.
    """
    trains = seeds[distinct(known + seeds, len(known))]
    distances = _distances_from_start(trains, observed)
    trains = trains.only_where(distances < FIRST_RADIUS)

    for step in range(growth.steps):
        if not len(trains):
            break
        allowed = distances < FIRST_RADIUS + step * growth.radius_step
        if shifts := SHIFTS.get(step):
            trains = trains.shifted(shifts_to_most_energy(trains, space, shifts), space.length)
        trains = pick(space.sources(space.filters(trains)), observed, allowed)
        if step in growth.survivors or step == growth.steps - 1:
            order = trains.plausibility.argsort(descending=True, stable=True)
            trains, distances = trains[order], distances[order]
            if step == growth.steps - 1:
                trains = merge_halves(trains, observed)
            kept = distinct(known + trains, len(known))[: growth.survivors.get(step)]
            trains, distances = trains[kept], distances[kept]
    return trains


def shifts_to_most_energy(trains: Trains, space: Space, shifts: range, share: float = 1.0) -> Tensor:
    """For each train, the first that comes within this share of the most."""
    energies = space.energies(trains, shifts)
    most = energies.amax(0)
    return indices(shifts, most.device)[(energies >= most.minimum(share * most)).int().argmax(0)]


def _distances_from_start(trains: Trains, observed: Observations) -> Tensor:
    """(units, slots): from the condition in which a train has most spikes for the time spent there."""
    if not observed.moves:
        return torch.zeros_like(trains.weights)
    places = at_slots(observed.pose)
    trials = places[:: len(places) // 256 + 1]
    closeness = torch.exp(-0.5 * ((places[:, None] - trials) / START_WIDTH).square().sum(2))
    spent = at_slots(observed.usable).float() @ closeness
    starts = trials[(trains.weights * trains.heights @ closeness / (spent + 0.1 * spent.max())).argmax(1)]
    return (places - starts[:, None]).abs().amax(2)
