"""The functions of the condition that filters and waveforms may follow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import torch
from torch import Tensor

from harmonica_calibrate.numerics.transfers import constant, indices
from harmonica_rt.model import Axis

HIGHEST_DEGREE = 4
OPENING_DEGREE = {0: 0, 1: 3, 2: 2, 3: 2}  # before any unit says which terms matter, by degrees of freedom


Orders = tuple[int, ...]  # of a term's polynomial along each axis


@dataclass(frozen=True, eq=False)
class Basis:
    """Products of Legendre polynomials. The first term is the constant."""

    frames: Tensor  # (frames, terms)
    table: Tensor  # (table points, terms)
    orders: tuple[Orders, ...]

    @staticmethod
    def of(orders: list[Orders], places: Tensor, table_places: Tensor) -> "Basis":
        return Basis(
            legendre_products(places, orders), legendre_products(table_places, orders), tuple(orders)
        )

    @property
    def degrees(self) -> tuple[int, ...]:
        return tuple(map(sum, self.orders))

    @property
    def ridge(self) -> Tensor:
        """(terms, terms), in spikes: for the regression of a waveform on the terms."""
        return term_ridge(self.orders, self.table)

    def at(self, places: Tensor) -> "Basis":
        return replace(self, frames=legendre_products(places, self.orders))

    def only(self, terms: list[int]) -> "Basis":
        orders = tuple(self.orders[term] for term in terms)
        columns = indices(tuple(terms), self.table.device)
        return Basis(self.frames[:, columns], self.table[:, columns], orders)


def term_ridge(orders: Sequence[Orders], like: Tensor) -> Tensor:
    return constant(tuple(0.1 + sum(each) ** 2 for each in orders), like.device).diag()


def candidate_terms(
    places: Tensor, table_places: Tensor, axes: tuple[Axis, ...], is_guessed: bool = False
) -> tuple[Basis, list[int]]:
    """Every term worth testing, and those to start from.

    Velocities come in linearly, once tested. So must the second dimension of a guessed pose be.
    """
    velocities = [index for index, axis in enumerate(axes) if axis.kind == "velocity"]
    dofs = len(axes) - len(velocities)
    orders = sorted(
        (each for each in product(range(HIGHEST_DEGREE + 1), repeat=dofs) if sum(each) <= HIGHEST_DEGREE),
        key=sum,
    )
    opened = 1 if is_guessed else dofs
    opening = [
        term for term, each in enumerate(orders) if sum(each) == sum(each[:opened]) <= OPENING_DEGREE[opened]
    ]
    orders = [each + (0,) * len(velocities) for each in orders]
    orders += [tuple(int(axis == velocity) for axis in range(len(axes))) for velocity in velocities]
    return Basis.of(orders, places, table_places), opening


def legendre_products(places: Tensor, orders: Sequence[Orders]) -> Tensor:
    """(places, terms)"""
    x = 2 * places - 1
    legendre = [torch.ones_like(x), x]
    for n in range(1, HIGHEST_DEGREE):
        legendre.append(((2 * n + 1) * x * legendre[n] - n * legendre[n - 1]) / (n + 1))
    terms = places.new_ones(len(places), len(orders))
    for term, each in enumerate(orders):
        for axis, n in enumerate(each):
            terms[:, term] *= (2 * n + 1) ** 0.5 * legendre[n][:, axis]
    return terms
