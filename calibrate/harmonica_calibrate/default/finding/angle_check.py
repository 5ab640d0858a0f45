"""Measures at which lag the angle explains the units' waveforms, and how much they change at all.

For one unit, K holds the products of its whitened spikes, less their mean. With Q an orthonormal basis of
polynomials in the angle at some lag, tr(Q'KQ), less what noise gives, is the change that the angle explains.
Neighbouring spikes share their change but not their noise, so K's first off-diagonal gives all the change.
"""

from itertools import combinations_with_replacement

import numpy as np

from harmonica_calibrate.contracts import AngleCheck
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_rt.arrays import Doubles, Flags, Floats, Ints

MOST_LAG_FRAMES, MOST_LAG_SHARE, LAG_STEP_FRAMES = 4096, 0.21, 32  # two seconds; of a short recording
REFERENCE_UNITS, LEAST_REFERENCE_SPIKES, MOST_SPIKES = 12, 20, 300


def check_angle(observed: Observations, units: Trains) -> AngleCheck | None:
    """None where no angle was measured."""
    if not observed.axes or observed.axes[0].kind != "angle":
        return None
    terms, changes, explained = _polynomials(to_host(observed.pose)), [], []
    is_known = observed.present.cpu().numpy()
    first, last = np.flatnonzero(is_known)[[0, -1]].tolist()
    steps = int(min(MOST_LAG_FRAMES, MOST_LAG_SHARE * (last - first))) // LAG_STEP_FRAMES
    lags = LAG_STEP_FRAMES * np.arange(-steps, steps + 1)
    # All lags are judged on the same spikes, or one would win by leaving out a dull end.
    is_inner = (units.frames >= first + int(lags[-1])) & (units.frames <= last - int(lags[-1]))
    for frames, likely in zip(units.frames[:REFERENCE_UNITS], (units.weights > 0.5) & is_inner, strict=False):
        if len(spikes := frames[likely][:MOST_SPIKES]) >= LEAST_REFERENCE_SPIKES:
            waves = observed.whitened_at(spikes)
            mean = waves.mean(0)
            products = to_host((waves - mean) @ (waves - mean).T)
            noise = products.diagonal().mean()
            energy = max(float(mean @ mean) - noise / len(spikes), 1e-9)
            changes.append((products.diagonal(1).mean() + noise / len(spikes)) / energy)
            explained.append(
                _explained(products, spikes.cpu().numpy() + lags[:, None], terms, is_known) / energy
            )
    if not changes:
        return None
    return AngleCheck(lags, np.mean(explained, axis=0), float(np.mean(changes)))


def _polynomials(places: Floats) -> Floats:
    axes, highest = range(places.shape[1]), 3 if places.shape[1] == 1 else 2
    powers = [list(each) for n in range(1, highest + 1) for each in combinations_with_replacement(axes, n)]
    return np.column_stack([np.prod(2 * places[:, each] - 1, axis=1) for each in powers])


def _explained(products: Floats, frames: Ints, terms: Floats, is_known: Flags) -> Doubles:
    """By lag, for each spike whose angle is known at that lag. `frames` is (lags, spikes)."""
    counted = is_known[frames][..., None]
    counts = counted.sum(axis=1, keepdims=True).clip(LEAST_REFERENCE_SPIKES / 2).astype(np.float32)
    design = terms[frames] * counted
    design = (design - design.sum(axis=1, keepdims=True) / counts) * counted
    signal = products - products.diagonal().mean() * np.eye(len(products), dtype=np.float32)
    gram = design.mT @ design + 1e-3 * np.eye(terms.shape[1])
    fitted = np.linalg.solve(gram, design.mT @ (signal @ design))
    return np.asarray(np.trace(fitted, axis1=1, axis2=2) / counts.ravel(), np.float64)
