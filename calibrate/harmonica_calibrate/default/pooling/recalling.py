"""The other levels' templates as one level sees them: in its own terms and steadied components."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.pooling.sightings import (
    Sighting,
    noise_of,
    pool,
    seen_through,
    visited_places,
)
from harmonica_calibrate.default.units.waveforms import Waveforms
from harmonica_calibrate.numerics.ridged import inverse

SLOPE_STEP = 0.01  # of a pose's range


@dataclass(frozen=True, eq=False)
class Known:
    """What the other levels bring to one."""

    sightings: Sequence[Sighting]
    offset: Tensor  # (axes,): of the muscle from this level's places

    @property
    def next_key(self) -> int:
        return 1 + max([-1, *(key for each in self.sightings for key in each.keys)])


@dataclass(frozen=True, eq=False)
class Recalled:
    """No fold of this level has a part in them."""

    keys: tuple[int, ...]
    means: Waveforms
    errors: Waveforms  # noise like that in the means
    slopes: list[Waveforms]  # of the means, along each axis of the pose


def recall(known: Known, observed: Observations) -> Recalled:
    templates = pool(known.sightings, noise_of(observed), observed.basis.orders)
    means, errors = templates.means @ (observed.spatial * observed.gain)
    places = visited_places(observed)
    basis = observed.basis.at(places)
    steadying = None if observed.unmixing is None else _steadying_of_terms(basis.frames, observed.unmixing)

    def seen(terms: Tensor, shapes: Tensor) -> Waveforms:
        shapes = torch.einsum("ab,ubtc->uatc", terms, shapes)
        if steadying is not None:
            shapes = shapes + torch.einsum("ubtc,abcj->uatj", shapes, steadying)
        return Waveforms(shapes[None], (terms @ templates.variances @ terms.T)[None])

    steps = SLOPE_STEP * torch.ones_like(known.offset).diag()[: observed.pose.shape[1]]
    here, *beside = (
        seen_through(basis, places + known.offset + each, templates.orders) for each in (0, *steps)
    )
    slopes = [seen((each - here) / SLOPE_STEP, means) for each in beside]
    return Recalled(templates.keys, seen(here, means), seen(here, errors), slopes)


def _steadying_of_terms(terms: Tensor, unmixing: Tensor) -> Tensor:
    """(terms, terms, components, components): what steadying adds to one term for another."""
    gram = terms.T @ terms + 1e-3 * len(terms) * terms.new_ones(terms.shape[1]).diag()
    return torch.einsum(
        "abd,dcj->abcj", torch.einsum("ta,tb,td->abd", terms @ inverse(gram), terms, terms), unmixing
    )
