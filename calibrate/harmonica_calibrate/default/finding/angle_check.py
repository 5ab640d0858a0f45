"""Measures at which lag the angle explains the units' waveforms, and how much they change at all.

For one unit, K holds the products of its whitened spikes, less their mean. With Q an orthonormal basis of
polynomials in the angle at some lag, tr(Q'KQ), less what noise gives, is the change that the angle explains.
Neighbouring spikes share their change but not their noise, so K's first off-diagonal gives all the change.
"""

from itertools import combinations_with_replacement

import numpy as np

from harmonica_calibrate.contracts import AngleCheck
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.units.trains import Trains
from harmonica_calibrate.numerics.tables import to_host
from harmonica_rt.arrays import Doubles, Flags, Floats, Ints

LAGS_FRAMES = np.arange(-4096, 4097, 32)  # two seconds either way
WITNESSES, LEAST_SPIKES, MOST_SPIKES = 12, 20, 300


def check_angle(observed: Observations, space: Space, units: Trains) -> AngleCheck | None:
    """`space` is of the whole signal. None where no angle was measured."""
    if not observed.axes or observed.axes[0].kind != "angle":
        return None
    terms, changes, explained = _polynomials(to_host(observed.places)), [], []
    is_known = observed.present.cpu().numpy()
    for frames, weights in zip(units.frames[:WITNESSES], units.weights[:WITNESSES], strict=True):
        if len(spikes := frames[weights > 0.5][:MOST_SPIKES]) >= LEAST_SPIKES:
            waves = space.at(spikes)
            mean = waves.mean(0)
            products = to_host((waves - mean) @ (waves - mean).T)
            noise = products.diagonal().mean()
            energy = max(float(mean @ mean) - noise / len(spikes), 1e-9)
            changes.append((products.diagonal(1).mean() + noise / len(spikes)) / energy)
            explained.append(_explained(products, spikes.cpu().numpy(), terms, is_known) / energy)
    if not changes:
        return None
    return AngleCheck(LAGS_FRAMES, np.mean(explained, axis=0), float(np.mean(changes)))


def _polynomials(places: Floats) -> Floats:
    axes, highest = range(places.shape[1]), 3 if places.shape[1] == 1 else 2
    powers = [list(each) for n in range(1, highest + 1) for each in combinations_with_replacement(axes, n)]
    return np.column_stack([np.prod(2 * places[:, each] - 1, axis=1) for each in powers])


def _explained(products: Floats, spikes: Ints, terms: Floats, is_known: Flags) -> Doubles:
    """By lag, for each spike whose angle is known at that lag."""
    frames = spikes + LAGS_FRAMES[:, None]
    inside = frames.clip(0, len(terms) - 1)
    counted = ((frames == inside) & is_known[inside])[..., None]
    counts = counted.sum(axis=1, keepdims=True).clip(LEAST_SPIKES / 2).astype(np.float32)
    design = terms[inside] * counted
    design = (design - design.sum(axis=1, keepdims=True) / counts) * counted
    signal = products - products.diagonal().mean() * np.eye(len(spikes), dtype=np.float32)
    gram = design.mT @ design + 1e-3 * np.eye(terms.shape[1])
    fitted = np.linalg.solve(gram, design.mT @ (signal @ design))
    return np.asarray(np.trace(fitted, axis1=1, axis2=2) / counts.ravel(), np.float64)
