"""The extended signal's covariance around a few angles, each of which forgets only while it is visited.

The covariance is block Toeplitz, so only the products R[k] = mean of x(t) x(t - lags[k])' are kept.
"""

import numpy as np

from harmonica_rt.arrays import Flags, Floats, Ints
from harmonica_rt.decoding.stages.condition import read_table
from harmonica_rt.model import NODES, Axis

HOP_FRAMES = 128
# Cutting the signal would leak its strong frequencies into the faint ones that the filters rely on.
TAPER = np.sin(np.pi * (np.arange(2 * HOP_FRAMES) + 0.5) / (2 * HOP_FRAMES)).astype(np.float32)[:, None]
MEMORY_FRAMES = 40_000  # of all nodes together
RECENT_FRAMES = 2_000  # at whatever angle, so that a newly recruited unit is rejected everywhere at once
OTHER_ANGLES, CALIBRATED, RECENT = 0.2, 0.15, 0.15  # their shares in a node's covariance


def node_shares(axes: tuple[Axis, ...], places: Floats) -> Floats:
    """(places, nodes): multilinear weights. The pose comes first among the axes."""
    dofs = sum(axis.is_pose for axis in axes)
    nodes = np.eye(NODES[dofs] ** dofs, dtype=np.float32)
    return read_table(nodes, np.full(dofs, NODES[dofs]), np.ascontiguousarray(places[:, :dofs]))


def sum_products(signal: Floats, usable: Flags, shares: Floats, lags: Ints) -> tuple[Floats, Floats]:
    """Sums (nodes, lags, components, components) over the usable stretches, and their frames per node."""
    starts = [
        at for at in range(0, len(signal) - len(TAPER) + 1, HOP_FRAMES) if usable[at : at + len(TAPER)].all()
    ]
    width = signal.shape[1]
    sums, frames = (
        np.zeros((shares.shape[1], len(lags), width, width), np.float32),
        np.zeros(shares.shape[1], np.float32),
    )
    for first in range(0, len(starts), 16):
        rows = np.array(starts[first : first + 16])[:, None] + np.arange(len(TAPER))
        pieces, weights = signal[rows] * TAPER, (shares[rows] * TAPER**2).sum(axis=1)
        for tap, lag in enumerate(lags):
            products = pieces[:, lag:].transpose(0, 2, 1) @ pieces[:, : len(TAPER) - lag]
            sums[:, tap] += (weights.T @ products.reshape(len(rows), -1)).reshape(
                -1, width, width
            ) / HOP_FRAMES
        frames += weights.sum(axis=0)
    return sums, frames


def mean_products(signal: Floats, usable: Flags, shares: Floats, lags: Ints) -> Floats:
    """A node that was hardly visited takes the mean of all."""
    sums, frames = sum_products(signal, usable, shares, lags)
    overall = sums.sum(axis=0) / max(frames.sum(), np.float32(1))
    return np.asarray((sums + HOP_FRAMES * overall) / (frames + HOP_FRAMES)[:, None, None, None], np.float32)


class Covariance:
    def __init__(self, products: Floats, lags: Ints) -> None:
        self._calibrated, self._running, self._lags = products, products.copy(), lags
        self._recent = products.mean(axis=0)

    def learn(self, signal: Floats, usable: Flags, shares: Floats, power: float) -> None:
        """A weak effort displaces little, for it lacks the units that the filters must go on rejecting."""
        sums, frames = sum_products(signal, usable, shares, self._lags)
        worth = min(power, 1.0)
        for node in np.flatnonzero(frames > 1):
            step = -np.expm1(-worth * frames[node] * len(frames) / MEMORY_FRAMES)
            self._running[node] += step * (sums[node] / frames[node] - self._running[node])
        if total := frames.sum():
            self._recent += -np.expm1(-worth * total / RECENT_FRAMES) * (
                sums.sum(axis=0) / total - self._recent
            )

    @property
    def products(self) -> Floats:
        """What a saved model keeps."""
        return np.asarray((1 - CALIBRATED) * self._running + CALIBRATED * self._calibrated, np.float32)

    def by_node(self) -> Floats:
        products = self.products
        shared = OTHER_ANGLES * products.mean(axis=0) + RECENT * self._recent
        return np.asarray((1 - OTHER_ANGLES - RECENT) * products + shared, np.float32)


class ChannelCovariance:
    """What electrodes are checked by. Left as calibrated, it would blame them for a grid that has crept."""

    def __init__(self, covariance: Floats) -> None:
        self._calibrated, self._running = covariance, covariance

    def learn(self, frames: Floats, power: float) -> None:
        step = np.float32(-np.expm1(-min(power, 1.0) * len(frames) / MEMORY_FRAMES))
        self._running = self._running + step * (frames.T @ frames / np.float32(len(frames)) - self._running)

    @property
    def matrix(self) -> Floats:
        """At the calibration's power, which efforts are measured against."""
        blend = (1 - CALIBRATED) * self._running + CALIBRATED * self._calibrated
        return np.asarray(blend * (np.trace(self._calibrated) / np.trace(blend)), np.float32)
