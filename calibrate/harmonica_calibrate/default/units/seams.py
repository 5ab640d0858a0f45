"""Finds the trains that pass from one unit to its twin as the joint moves.

One unit's MUAP changes smoothly with the pose. A train that changes its unit has a seam, where the waveform
takes a step. Let r be what peel-off leaves at the spikes, and h say which of them lie beyond a trial seam,
both less their fit by smooth functions of the pose. Then the step d has

    h'h |d|^2 = h'(r r' - noise) h / h'h

The right side is about 0 for one unit, give or take root 2 times the spread of r r' off its diagonal.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import null_space
from scipy.stats import median_abs_deviation

from harmonica_calibrate.default.features.basis import HIGHEST_DEGREE
from harmonica_calibrate.default.features.observations import LAGS, Observations
from harmonica_calibrate.default.units.waveforms import Waveforms
from harmonica_calibrate.numerics.tables import to_host
from harmonica_calibrate.numerics.whitening import extended_at, pca_whitener
from harmonica_rt.arrays import Flags, Floats

TRIAL_SEAMS = np.linspace(0.06, 0.94, 23)  # as shares of an axis
LEAST_SPIKES, MOST_SPIKES = 30, 300
LEAST_SIGNIFICANCE = 6.0  # standard deviations; whole units, simulated or real, stay under 5
LEAST_STEP = 0.3  # of the MUAP's energy. With many spikes, even the misfit of a smooth curve is significant.


def have_seams(observed: Observations, waveforms: Waveforms) -> Flags:
    """By unit."""
    trains, found = waveforms.trains, np.zeros(len(waveforms.trains), bool)
    if not observed.moves:
        return found
    whitener = pca_whitener(waveforms.residual, observed.usable, LAGS, observed.dimensions)
    for unit, likely in enumerate(trains.weights > 0.5):
        if len(frames := trains.frames[unit, likely]) >= LEAST_SPIKES:
            frames = frames[:: len(frames) // MOST_SPIKES + 1]
            left = to_host(extended_at(waveforms.residual, LAGS, frames) @ whitener)
            terms, pose = to_host(observed.basis.frames[frames]), to_host(observed.pose[frames])
            least_energy = LEAST_STEP * float(trains.heights[unit, likely].mean()) ** 2
            found[unit] = any(has_step(left, places, terms, least_energy) for places in pose.T)
    return found


def has_step(left: Floats, places: Floats, terms: Floats, least_energy: float) -> bool:
    """`left` and `terms` have a row for each spike, and `places` its place along one axis."""
    sizes = np.linalg.norm(left, axis=1)
    weights = np.median(sizes) / np.maximum(sizes, 1e-20)  # or one spike beside an artefact would decide
    smooth = np.column_stack([terms, legvander(2 * places - 1, HIGHEST_DEGREE)])
    without_smooth = null_space(smooth.T * weights, rcond=1e-4).T * weights
    rough = without_smooth @ left
    products = rough @ rough.T
    products -= products.diagonal().mean() * np.eye(len(products))
    spread = 2**0.5 * median_abs_deviation(products[np.triu_indices_from(products, 1)], scale="normal")
    beyond = without_smooth @ (places[:, None] > TRIAL_SEAMS)
    leverage = np.square(beyond).sum(0) + 1e-3
    gains = (beyond * (products @ beyond)).sum(0) / leverage
    return bool(((gains > LEAST_SIGNIFICANCE * spread) & (gains > least_energy * leverage)).any())
