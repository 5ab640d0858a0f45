"""An earlier model's templates as one more sighting: moved to the new placement, and so less certain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from harmonica_calibrate.contracts import WAVEFORM_FRAMES, Heritage
from harmonica_calibrate.default.features.basis import Basis, Orders, candidate_terms
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.pooling.moving import MoveFinder, Relation, Seen
from harmonica_calibrate.default.pooling.sightings import Sighting, Templates, noise_of, pool
from harmonica_calibrate.numerics.tables import table_places
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_rt.arrays import Flags, Floats
from harmonica_rt.kernels.tables import read_table
from harmonica_rt.model import NO_ID, Axis
from harmonica_rt.templates import spectra
from harmonica_rt.templates.drift import resampling

LEAST_TERM = 0.03  # of an old term, that a new one must stand for
LEAST_OVERLAP = 0.3  # of the new angles; with less among the old ones, the sensor's zero has changed
UNSEEN_VARIANCE = 1e-4  # keeps the variances invertible
MISFIT_SHARE = 0.15  # of what a move leaves unexplained, that counts as error; most of it is only left out


@dataclass(frozen=True, eq=False)
class Prior:
    sighting: Sighting  # each unit has the key of the one that it is paired with, or else one that is free
    ids: Mapping[int, int]  # by key, of those that had any
    likenesses: Mapping[int, float]  # by id: of the new waveform that is most like its own
    is_moved: bool = False


@dataclass(frozen=True, eq=False)
class _Old:
    """In the terms of the new axes."""

    basis: Basis
    muaps: Floats  # (2, units, terms, frames, channels): the means, and noise like that in them
    variances: Floats  # over the level's noise


def prior_of(heritage: Heritage | None, seen: Sequence[Sighting], observed: Observations) -> Prior | None:
    """None if what has been `seen` is another muscle, or if nothing yet shows where the grid lies.

    On a grid that has moved, the old templates as they are would be taken for other units.
    """
    if not heritage or not (seen or heritage.is_same_placement):
        return None
    olds = [_in_new_terms(heritage, observed, *each) for each in _old_places(heritage.axes, observed)]
    # On the same placement each keeps one key throughout, so that a train which it has found stays its own.
    taken = [] if heritage.is_same_placement else [key for each in seen for key in each.keys]
    free_keys = count(min([0, *taken]) - 1, -1)
    keys, old = [next(free_keys) for _ in heritage.templates], olds[0]
    cosines, is_moved = np.full(len(keys), np.nan, np.float32), False
    if seen:
        new_units = pool(seen, noise_of(observed))
        has_id = np.array([each.id != NO_ID for each in heritage.templates])
        ways = (_moved(each, new_units, observed, has_id) for each in olds)
        old, relation = max(ways, key=lambda each: each[1].merit)
        if not relation.matches:
            return None
        for unit, new, delay in relation.matches:
            if keys[unit] not in new_units.keys and new_units.keys[new] not in keys:
                keys[unit] = new_units.keys[new]
                old.muaps[:, unit] = resampling(WAVEFORM_FRAMES, 0, 0.0, delay) @ old.muaps[:, unit]
        cosines, is_moved = relation.likenesses, relation.move.mixings is not None
    named = [
        (each.id, key, cosine) for each, key, cosine in zip(heritage.templates, keys, cosines, strict=True)
    ]
    return Prior(
        _as_sighting(old, keys, observed),
        {key: unit for unit, key, _ in named if unit != NO_ID},
        {unit: float(cosine) for unit, _, cosine in named if unit != NO_ID},
        is_moved,
    )


def _old_places(old: tuple[Axis, ...], observed: Observations) -> list[tuple[Floats, Flags]]:
    """Each way in which the new tables' points may lie on the old axes, and which of them are in range."""
    new, places = observed.axes, to_host(table_places(observed.axes, observed.gain.device))
    on_old = np.full((len(places), len(old)), 0.5, np.float32)
    shared = [
        (at, to) for at, a in enumerate(old) for to, b in enumerate(new) if (a.kind, a.dof) == (b.kind, b.dof)
    ]
    for at, to in shared:
        values = new[to].low + places[:, to] * (new[to].high - new[to].low)
        on_old[:, at] = (values - old[at].low) / (old[at].high - old[at].low)
    poses = on_old[:, [axis.is_pose for axis in old]]
    is_inside = np.asarray((np.abs(poses - 0.5) < 0.501).all(axis=1))
    if not (old and new) or (old[0].kind == new[0].kind == "angle" and is_inside.mean() >= LEAST_OVERLAP):
        return [(on_old, is_inside)]
    # A pose that was estimated may run either way.
    ways = [np.column_stack([first, on_old[:, 1:].clip(0, 1)]) for first in (places[:, 0], 1 - places[:, 0])]
    return [(each, np.ones_like(is_inside)) for each in ways]


def _in_new_terms(heritage: Heritage, observed: Observations, places: Floats, is_inside: Flags) -> _Old:
    table = table_places(observed.axes, observed.gain.device)
    candidates, _ = candidate_terms(table, table, observed.axes)
    new_terms, old_terms = to_host(candidates.table)[is_inside], read_table(heritage.basis, places[is_inside])
    change = np.linalg.lstsq(new_terms.astype(np.float64), old_terms, rcond=1e-3)[0]
    used = np.flatnonzero(np.abs(change).max(axis=1) > LEAST_TERM)
    change = change[used].astype(np.float32)
    muaps = np.array([np.tensordot(change, each.muap, 1) for each in heritage.templates])
    variances = np.array([change @ each.variances @ change.T for each in heritage.templates])
    variances += UNSEEN_VARIANCE * variances[:, :1, :1] * np.eye(len(used))
    variances = (variances / noise_of(observed)).astype(np.float32)
    return _Old(candidates.only(used.tolist()), np.stack([muaps, np.zeros_like(muaps)]), variances)


def _moved(old: _Old, new: Templates, observed: Observations, has_id: Flags) -> tuple[_Old, Relation]:
    spatial, gain = to_host(observed.spatial), float(observed.gain)
    old = replace(old, muaps=np.stack([old.muaps[0], _errors_like(new, old)]))
    shared = [term for term in new.orders if term in old.basis.orders]

    def as_seen(muaps: Floats, variances: Floats, orders: Sequence[Orders]) -> Seen:
        rows = [orders.index(term) for term in shared]
        means, errors = muaps[:, :, rows] @ (spatial * gain)
        return Seen(means, errors, variances[:, rows][:, :, rows])

    finder = MoveFinder(
        as_seen(old.muaps, old.variances, old.basis.orders),
        as_seen(to_host(new.means), to_host(new.variances), new.orders),
        np.array([sum(term) for term in shared]),
        spectra.noise_power(to_host(observed.components), observed.usable.cpu().numpy()),
        to_host(observed.whitener),
        has_id,
    )
    relation = finder.find()
    muaps = relation.move.of(old.muaps, spatial)
    energies = finder.energies(muaps[0] @ (spatial * gain))
    widening = MISFIT_SHARE * relation.misfit * (energies + 0.1 * energies[:, :1])
    variances = old.variances + widening[:, None] * np.eye(widening.shape[1])
    return _Old(old.basis, muaps, variances.astype(np.float32)), relation


def _errors_like(new: Templates, old: _Old) -> Floats:
    """A model does not keep its templates' errors, so those of the new ones stand in for them."""
    white = to_host(new.means[1, :, 0] * new.variances[:, :1, :1].rsqrt())
    dealt = np.resize(white, old.muaps.shape[1:])
    return np.asarray(np.einsum("uab,ubtc->uatc", np.linalg.cholesky(old.variances), dealt), np.float32)


def _as_sighting(old: _Old, keys: Sequence[int], observed: Observations) -> Sighting:
    like = observed.gain
    moments = like.new_tensor(np.linalg.inv(old.variances.astype(np.float64)))
    muaps = like.new_tensor(old.muaps)
    return Sighting(
        tuple(keys),
        moments,
        (moments @ muaps.flatten(3)).view_as(muaps),
        old.basis,
        table_places(observed.axes, like.device),
        like.new_zeros(len(observed.axes)),
        noise_of(observed),
    )
