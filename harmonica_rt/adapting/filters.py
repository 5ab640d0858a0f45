"""Makes filters from the units' waveforms and the signal's covariance.

At a condition c with the terms b(c), a unit's template is A'b, and its best filter is C(c)^-1 A'b. With C
known at nodes k of the shares h_k(c), the terms F whose F'b comes nearest to that are

    F = (sum over c of b b')^-1  sum over k of (sum over c of h_k b b') A C_k^-1
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from harmonica_rt.adapting.covariance import node_shares
from harmonica_rt.arrays import Floats
from harmonica_rt.decoding.stages.condition import lattice
from harmonica_rt.kernels.toeplitz import extended
from harmonica_rt.model import ECHO_REACH, Axis, Filter, Grid, Memory, Unit
from harmonica_rt.templates.lapack import solve_rows

RIDGE, NOISE_QUANTILE = 0.3, 0.15  # times the variance of a direction that holds only the electrodes' noise
ROUNDING = 1e-6  # of the largest variance: the least ridge that float32 needs
LEAST_HEIGHT = 0.3  # as a share of its mean over the conditions

AnyFilter = TypeVar("AnyFilter", bound=Filter)


class FilterMaker:
    def __init__(self, grid: Grid, memory: Memory, axes: tuple[Axis, ...]) -> None:
        gains = grid.peelers[0].waveform_gains
        self.terms = gains.reshape(-1, gains.shape[-1])  # (table points, terms)
        self._pairs = np.einsum("pa,pb->pab", self.terms, self.terms).reshape(len(self.terms), -1)
        self._lags, self._peak_frame, self._frames = grid.lags, memory.peak_frame, memory.waveforms.shape[2]
        variances = np.linalg.eigvalsh(extended(memory.products[0].mean(axis=0)))
        self._ridge = float(RIDGE * np.quantile(variances, NOISE_QUANTILE))
        self._rounding_per_power = float(ROUNDING * variances[-1] * len(grid.lags) / variances.sum())
        places = lattice([axis.points for axis in axes])
        moments = (node_shares(axes, places).T @ self._pairs).reshape(-1, *[gains.shape[-1]] * 2)
        self._blends = np.linalg.solve(moments.sum(axis=0), moments).astype(np.float32)

    def template(self, shapes: Floats, wait: int) -> Floats:
        """(..., terms, lags x components): what a filter sees, `wait` frames after its peeler's peak."""
        return np.asarray(
            shapes[..., self._peak_frame + wait - self._lags, :].reshape(*shapes.shape[:-2], -1)
        )

    def solve(self, products: Floats, templates: Floats) -> Floats:
        """The products are by node. Templates and filters are (filters, terms, lags x components)."""
        filters = np.zeros_like(templates)
        for node, blend in zip(products, self._blends, strict=True):
            ridge = max(self._ridge, self._rounding_per_power * float(np.trace(node[0])))
            filters += blend @ solve_rows(extended(node, ridge), templates)
        return filters

    def folded(self, old: AnyFilter, filters: Floats, template: Floats) -> AnyFilter:
        """`old` with these filters, scaled so that the template gives 1."""
        height = self._output(filters, template)
        height = np.maximum(height, LEAST_HEIGHT * abs(height.mean()) + 1e-20).reshape(
            old.detector.height.shape
        )
        parts = filters.reshape(len(filters), *old.separator.shape)
        return replace(
            old, separator=parts[0], compensator=parts[1:], detector=replace(old.detector, height=height)
        )

    def response(self, each: Filter, templates: Floats) -> Floats:
        """(..., table points): the source that each template gives."""
        filters = np.concatenate([each.separator[None], each.compensator]).reshape(self.terms.shape[1], -1)
        return np.asarray(self._output(filters, templates) / each.detector.height.ravel())

    def with_echo(self, unit: Unit, peeled: Floats) -> Unit:
        """`peeled` is what its peeler subtracts."""
        if not (unit.echo and unit.origin):
            return unit
        whole = np.pad(peeled, ((0, 0), (self._frames - peeled.shape[1], 0), (0, 0)))
        steps = range(unit.origin.wait_frames - ECHO_REACH, unit.origin.wait_frames + ECHO_REACH + 1)
        pulse = self.response(unit, np.stack([self.template(whole, step) for step in steps])).T
        return replace(unit, echo=replace(unit.echo, response=pulse.reshape(unit.echo.response.shape)))

    def _output(self, filters: Floats, templates: Floats) -> Floats:
        return np.asarray((templates @ filters.T).reshape(*templates.shape[:-2], -1) @ self._pairs.T)
