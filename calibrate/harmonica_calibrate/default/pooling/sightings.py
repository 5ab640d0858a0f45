"""What each level of effort has seen of its units, and the templates that those sightings add up to.

A template A has terms that follow the condition. An effort stretches the tendon, so each level meets it at a
pose that is offset from the sensor's, and sees T A in its own terms. With each level's moments M and sums S
over the spikes, both weighted by the inverse of its noise,

    A = (sum of T'M T + ridge)^-1 sum of T'S
"""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from harmonica_calibrate.default.features.basis import Basis, Orders, legendre_products, term_ridge
from harmonica_calibrate.default.features.observations import Observations, faded
from harmonica_calibrate.default.trains import Trains, at_slots
from harmonica_calibrate.default.units.continuity import continuous_part
from harmonica_calibrate.default.units.waveforms import regress
from harmonica_calibrate.numerics.ridged import inverse, solve

MAIN_COMPONENTS = 64  # whose variances measure a level's noise
MIXED_WORTH = 0.1
CONTRAST = tuple(
    1.25**0.5 * sign for sign in (1, -1, 1, -1, 0)
)  # of the folds, which leaves only their noise


@dataclass(frozen=True, eq=False)
class Sighting:
    """Of one level."""

    keys: tuple[int, ...]  # by unit
    moments: Tensor  # (units, terms, terms)
    sums: Tensor  # (2, units, terms, frames, channels): the sums, and noise like that in them
    basis: Basis  # at the places
    places: Tensor  # (some of its frames, axes)
    offset: Tensor  # (axes,): of the muscle from those places
    noise: float


@dataclass(frozen=True, eq=False)
class Templates:
    keys: tuple[int, ...]
    orders: tuple[Orders, ...]  # of the terms
    means: Tensor  # (2, units, terms, frames, channels): the means, and noise like that in them
    variances: Tensor  # (units, terms, terms): of their errors, over the noise that they were pooled for


def sight(
    observed: Observations, emg: Tensor, units: Trains, keys: Sequence[int], offset: Tensor, is_mixed: Tensor
) -> Sighting:
    """A train that holds two units counts for little, or it would turn one's template into the other's."""
    worth = torch.where(is_mixed, MIXED_WORTH, 1.0)[:, None, None]
    fitted = regress(observed, faded(emg, observed.present), continuous_part(units, observed))
    moments, shapes = fitted.moments + observed.basis.ridge, fitted.waveforms.shapes.flatten(3)
    left_by_fold = moments[:-1] @ (shapes[-1] - shapes[:-1])
    sums = torch.stack(
        [moments[-1] @ shapes[-1], torch.tensordot(shapes.new_tensor(CONTRAST), left_by_fold, 1)]
    )
    places = visited_places(observed)
    return Sighting(
        tuple(keys),
        worth * fitted.moments[-1],
        (worth * sums).unflatten(3, (-1, emg.shape[1])),
        observed.basis.at(places),
        places,
        offset,
        noise_of(observed),
    )


def visited_places(observed: Observations) -> Tensor:
    return at_slots(observed.places)[at_slots(observed.usable)]


def noise_of(observed: Observations) -> float:
    """A geometric mean, since the faint components, which tell units apart, grow least with the effort."""
    variances = observed.components[:, :MAIN_COMPONENTS].square().sum(0) / observed.present.sum()
    return float(variances.log().mean().exp() / observed.gain**2)


def pool(sightings: Sequence[Sighting], noise: float, also: Sequence[Orders] = ()) -> Templates:
    """With the terms of all of them, and `also` some more."""
    orders = tuple(dict.fromkeys([*(term for each in sightings for term in each.basis.orders), *also]))
    keys = tuple(sorted({key for each in sightings for key in each.keys}))
    like = sightings[0].sums
    moments = term_ridge(orders, like).repeat(len(keys), 1, 1)
    sums = like.new_zeros(2, len(keys), len(orders), like[0, 0, 0].numel())
    for each in sightings:
        rows, weight = [keys.index(key) for key in each.keys], noise / each.noise
        seen = seen_through(each.basis, each.places + each.offset, orders)
        moments[rows] += weight * seen.T @ each.moments @ seen
        sums[:, rows] += weight * seen.T @ each.sums.flatten(3)
    variances = inverse(moments)
    return Templates(keys, orders, (variances @ sums).unflatten(3, like.shape[3:]), variances)


def seen_through(basis: Basis, true_places: Tensor, orders: Sequence[Orders]) -> Tensor:
    """T: (the basis's terms, orders). It fits the terms of those orders at the true places by the basis."""
    wanted, own = legendre_products(true_places, orders), basis.frames
    # Where the places cannot tell the terms apart, each stands for itself.
    same = own.new_tensor([[each == other for other in orders] for each in basis.orders])
    ridge = 1e-3 * len(own)
    gram = own.T @ own + ridge * own.new_ones(own.shape[1]).diag()
    seen: Tensor = solve(gram, own.T @ wanted + ridge * same)
    return seen
