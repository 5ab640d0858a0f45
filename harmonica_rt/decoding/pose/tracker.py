"""Follows the pose through time: a Kalman filter of place and velocity, whose measurement is a likelihood.

Each step multiplies the prediction, on a lattice of poses, by the spikes' likelihood, and takes the product's
mean and variance. A little of the prediction lies everywhere, and more where the latest spikes pointed, so a
lost pose is found again as soon as a few steps agree on it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.kernels.compiled import compiled_step
from harmonica_rt.kernels.tables import lattice

POINTS = {1: 33, 2: 17, 3: 9}  # of the lattice along each axis, by degrees of freedom
# Places run from 0 to 1 over the calibrated range. Over a second, each drifts by this standard deviation.
PLACE_DRIFT, VELOCITY_DRIFT = 0.15, 5.0
VELOCITY_DECAY_S = 0.3  # over which a velocity dies away
JUMP = 0.02  # the chance, in a step, of being where the latest spikes pointed
# The chance that a step's spikes say nothing, however sure they seem. One discharge of a large unit that the
# level does not know gives a peak in many sources, and those are no independent witnesses.
SPURIOUS = 0.1
JUMP_MEMORY_S = 0.3  # over which jumps add to the variance

_BELIEF = np.dtype(
    [(name, np.float64) for name in ("place", "velocity", "variance", "covariance", "velocity_variance")]
    + [("jump_variance", np.float64)]  # the mean square of its steps, where the variance did not foresee them
)


class Tracker(NamedTuple):
    poses: Floats  # (lattice points, degrees of freedom)
    log_likelihood: Floats  # of the spikes since the last step
    weights: Doubles  # room for the belief on the lattice
    pointed: Doubles  # the chance of each pose by the latest spikes, with no regard to movement
    beliefs: NDArray[np.void]  # (degrees of freedom,) of _BELIEF


def make_tracker(dofs: int) -> Tracker:
    poses = lattice([POINTS[dofs]] * dofs) if dofs else np.zeros((0, 0), np.float32)
    weights, pointed = np.zeros(len(poses)), np.zeros(len(poses))
    tracker = Tracker(poses, np.zeros(len(poses), np.float32), weights, pointed, np.zeros(dofs, _BELIEF))
    forget_pose(tracker)
    return tracker


def forget_pose(tracker: Tracker) -> None:
    tracker.log_likelihood[:] = 0
    tracker.pointed[:] = 1 / max(len(tracker.poses), 1)
    tracker.beliefs[:] = 0.5, 0.0, 1 / 12, 0.0, 1.0, 0.0


@compiled_step
def track(tracker: Tracker, step_s: float) -> None:
    poses, log_likelihood, weights, pointed, beliefs = tracker
    cell = poses[1, -1] ** 2 / 12  # the variance that the lattice cannot resolve
    for a in range(len(beliefs)):
        _predict(beliefs[a], step_s)
    total, highest = 1e-300, -np.inf
    for c in range(len(poses)):
        distance = 0.0
        for a in range(len(beliefs)):
            distance += (poses[c, a] - beliefs[a]["place"]) ** 2 / (beliefs[a]["variance"] + cell)
        weights[c] = math.exp(-distance / 2)
        total, highest = total + weights[c], max(highest, log_likelihood[c])
    least = pointed_total = 0.0
    for c in range(len(poses)):
        least += SPURIOUS / len(poses) * math.exp(log_likelihood[c] - highest)
    for c in range(len(poses)):
        likelihood = math.exp(log_likelihood[c] - highest) + least
        weights[c] = (weights[c] / total + JUMP * pointed[c]) * likelihood
        pointed[c] *= likelihood
        pointed_total, log_likelihood[c] = pointed_total + pointed[c], 0.0
    for c in range(len(poses)):
        pointed[c] = max(pointed[c] / pointed_total, SPURIOUS / len(poses))
    for a in range(len(beliefs)):
        total = first = second = 0.0
        for c in range(len(poses)):
            total += weights[c]
            first += weights[c] * poses[c, a]
            second += weights[c] * poses[c, a] ** 2
        _correct(beliefs[a], first / total, second / total - (first / total) ** 2 + cell, step_s)


@compiled_step
def _predict(belief: Any, step_s: float) -> None:
    kept, spread = math.exp(-step_s / VELOCITY_DECAY_S), belief["velocity_variance"]
    belief["place"] += step_s * belief["velocity"]
    belief["velocity"] *= kept
    belief["variance"] += step_s * (2 * belief["covariance"] + step_s * spread + PLACE_DRIFT**2)
    belief["covariance"] = kept * (belief["covariance"] + step_s * spread)
    belief["velocity_variance"] = kept**2 * spread + step_s * VELOCITY_DRIFT**2


@compiled_step
def _correct(belief: Any, place: float, variance: float, step_s: float) -> None:
    """The velocity follows by its regression on the place. A jump says little about it."""
    slope, left = belief["covariance"] / belief["variance"], min(variance / belief["variance"], 1.0)
    unforeseen = max((place - belief["place"]) ** 2 - 2 * belief["variance"], 0.0)
    belief["jump_variance"] += step_s / JUMP_MEMORY_S * (unforeseen - belief["jump_variance"])
    reach = 3 * math.sqrt(belief["variance"])
    belief["velocity"] += slope * min(max(place - belief["place"], -reach), reach)
    belief["velocity_variance"] -= slope * belief["covariance"] * (1 - left)
    belief["covariance"] *= left
    belief["place"], belief["variance"] = place, variance
