"""Finds the trains that pass from one unit to its twin as the joint moves.

Such a train has a seam: a place where its waveform takes a step, and its rhythm breaks. Either alone can be
one unit's. Let r be what peel-off leaves at the spikes, and h say which of them lie beyond a trial seam,
both less their fit by smooth functions of the pose. Then the step d has

    h'h |d|^2 = h'(r r' - noise) h / h'h

Without a step the right side is 0, give or take root 2 times the spread of r r' off its diagonal.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import null_space
from scipy.stats import median_abs_deviation

from harmonica_calibrate.default.features.basis import HIGHEST_DEGREE
from harmonica_calibrate.default.features.observations import FINDING_LAGS, Observations
from harmonica_calibrate.default.units.waveforms import Peeled
from harmonica_calibrate.numerics.extension import extended_at
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_calibrate.numerics.whitening import pca_whitener
from harmonica_rt.arrays import Flags, Floats

TRIAL_SEAMS = np.linspace(0.06, 0.94, 23)  # as shares of an axis
LEAST_SEAM_SPIKES, MOST_SPIKES = 30, 300
LEAST_SIGNIFICANCE = 6.0  # standard deviations
LEAST_SEAM_ENERGY = 0.24  # of the MUAP's energy; for a strong unit, even a slight misfit is significant
UNBROKEN_RHYTHM = 0.85  # of a train's timeliness; intervals from one unit to another have about 0.6 of it


def have_seams(observed: Observations, peeled: Peeled) -> Flags:
    """By unit."""
    trains, found = peeled.trains, np.zeros(len(peeled.trains), bool)
    if not observed.moves:
        return found
    whitener = pca_whitener(peeled.residual, observed.usable, FINDING_LAGS, observed.dimensions)
    muaps = peeled.waveforms.whole.extended(FINDING_LAGS, trains.frames.new_zeros(len(trains)))[0, :, 0]
    least_energies = LEAST_SEAM_ENERGY * to_host((muaps @ whitener).square().sum(1))
    for unit, likely in enumerate(trains.weights > 0.5):
        frames, timeliness = trains.frames[unit, likely], to_host(trains.timeliness[unit, likely])
        if len(frames) < LEAST_SEAM_SPIKES:
            continue
        some = slice(None, None, len(frames) // MOST_SPIKES + 1)
        left = to_host(extended_at(peeled.residual, FINDING_LAGS, frames[some]) @ whitener)
        terms = to_host(observed.basis.frames[frames[some]])
        for places in to_host(observed.pose[frames]).T:
            seam = find_step(left, places[some], terms, least_energies[unit])
            found[unit] |= seam is not None and _breaks_rhythm(places > seam, timeliness)
    return found


def find_step(left: Floats, places: Floats, terms: Floats, least_energy: float) -> float | None:
    """`left` and `terms` have a row for each spike, and `places` its place along one axis."""
    sizes = np.linalg.norm(left, axis=1)
    weights = np.median(sizes) / np.maximum(sizes, 1e-20)  # or one spike beside an artefact would decide
    smooth = np.column_stack([terms, legvander(2 * places - 1, HIGHEST_DEGREE)])
    without_smooth = null_space(smooth.T * weights, rcond=1e-4).T * weights
    rough, beyond = without_smooth @ left, without_smooth @ (places[:, None] > TRIAL_SEAMS)
    products = rough @ rough.T
    products -= products.diagonal().mean() * np.eye(len(products))
    spread = 2**0.5 * median_abs_deviation(products[np.triu_indices_from(products, 1)], scale="normal")
    leverages = np.square(beyond).sum(0) + 1e-3
    gains = (beyond * (products @ beyond)).sum(0) / leverages
    best = gains.argmax()
    is_step = gains[best] > max(LEAST_SIGNIFICANCE * spread, least_energy * leverages[best])
    return float(TRIAL_SEAMS[best]) if is_step else None


def _breaks_rhythm(is_beyond: Flags, timeliness: Floats) -> bool:
    """Given trains have no timeliness, and so are taken as they are."""
    is_known = np.isfinite(timeliness)
    across = timeliness[1:][np.diff(is_beyond) & is_known[1:]]
    return bool(len(across) and across.mean() < UNBROKEN_RHYTHM * timeliness[is_known].mean())
