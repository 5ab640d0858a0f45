"""Steers the filters by the sensor and the estimated pose, each by how far it can be believed.

    place = sensor + share x (estimate - sensor),   share = e / (e + v)

v is the estimate's variance, and e the sensor's: what v does not explain of their recent disagreement.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.decoding.policy import flag
from harmonica_rt.decoding.pose.sensor_check import SensorState, compare, make_sensor_state
from harmonica_rt.decoding.pose.tracker import Tracker, make_tracker, track
from harmonica_rt.kernels.box import Box
from harmonica_rt.kernels.compiled import compiled, compiled_inner, compiled_step
from harmonica_rt.model import Axis

LEAST_SENSOR_ERROR, SENSOR_MEMORY_S = 0.02, 0.3
MOST_PULL, PULL_MEMORY_S = 0.06, 1.0
KNOWN = 0.1  # the standard deviation of an estimate that the sensor can be compared with
MOST_LOSS = 0.04  # the share of a waveform that the doubt about the pose may be expected to cost
LOST_S = 0.4  # over which that loss is averaged; finding the pose after a rest takes far less
WORKING_POWER = 0.3  # of the calibration's; the known units then fire, and should tell the pose
POSE_IN_DOUBT = flag("pose_in_doubt")

_DOF = np.dtype(
    [(name, np.float64) for name in ("curvature", "sensor", "sensor_error", "estimate", "share", "pull")]
)
_STATUS = np.dtype(
    [(name, np.bool_) for name in ("estimates", "ignores_sensor", "has_sensor", "in_doubt")]
    + [(name, np.float64) for name in ("power", "working_loss")]
)


class Steering(NamedTuple):
    tracker: Tracker
    sensor: SensorState
    dof_of: Ints  # each axis of the model; the first are the pose's own, and the rest velocities
    dofs: NDArray[np.void]  # of _DOF
    statuses: NDArray[np.void]  # (1,) of _STATUS


def make_steering(axes: tuple[Axis, ...], dofs: int, estimates: bool) -> Steering:
    """With `estimates`, the estimate stands in for a missing angle. With no `dofs`, nothing is steered."""
    steering = Steering(
        make_tracker(dofs),
        make_sensor_state(dofs),
        np.array([axis.dof for axis in axes], np.int64),
        np.zeros(dofs, _DOF),
        np.zeros(1, _STATUS),
    )
    steering.dofs[["sensor", "estimate"]] = np.nan, 0.5
    steering.statuses["estimates"] = estimates
    return steering


@compiled
def steer(box: Box[Steering], places: Floats) -> None:
    """Turns the sensor's places into those that the filters follow."""
    _, _, dof_of, dofs, statuses = box.content
    status = statuses[0]
    for t in range(len(places)):
        for a in range(len(dof_of)):
            dof, sensor = dofs[dof_of[a]], places[t, a]
            estimate = dof["estimate"] if a < len(dofs) else 0.5  # which is past the tissue's lag already
            if a < len(dofs):
                dof["sensor"] = sensor
            if math.isfinite(sensor) and not status["ignores_sensor"]:
                places[t, a] = sensor + dof["share"] * (estimate - sensor)
            elif status["estimates"]:
                places[t, a] = estimate


@compiled_step
def note_power(steering: Steering, power: float) -> None:
    """Of one grid, as a share of its level's."""
    steering.statuses[0]["power"] = max(steering.statuses[0]["power"], power)


@compiled_step
def pose_causes(steering: Steering) -> int:
    return POSE_IN_DOUBT if steering.statuses[0]["in_doubt"] else 0


@compiled_inner
def anchored(steering: Steering, places: Floats) -> Floats:
    """The places to learn at: a little nearer to the sensor's mean than those that the filters follow.

    A creeping grid looks like a change of pose. Else that would never be learnt, and would leave the range.
    """
    pulled = places.copy()
    for a in range(len(steering.dofs)):
        pull = min(max(steering.dofs[a]["pull"], -MOST_PULL), MOST_PULL)
        for t in range(len(places)):
            pulled[t, a] = min(max(places[t, a] + pull, 0.0), 1.0)
    return pulled


@compiled
def review_pose(box: Box[Steering], step_s: float) -> tuple[bool, bool]:
    """Whether there is a sensor, and whether the pose of a working muscle stays in doubt."""
    tracker, sensor_state, _, dofs, statuses = box.content
    track(tracker, step_s)
    status, loss = statuses[0], 0.0
    status["has_sensor"] = True
    for a in range(len(dofs)):
        dof, belief = dofs[a], tracker.beliefs[a]
        variance, has_sensor = belief["variance"] + belief["jump_variance"], math.isfinite(dof["sensor"])
        now = belief["place"] + step_s / 2 * belief["velocity"]  # the spikes are half a step old
        dof["estimate"] = min(max(now + step_s / 2 * belief["velocity"], 0.0), 1.0)
        compare(sensor_state, a, dof["sensor"], now, variance < KNOWN**2, step_s)
        if has_sensor and variance < KNOWN**2:
            error = (now - dof["sensor"]) ** 2 - variance
            dof["sensor_error"] += step_s / SENSOR_MEMORY_S * (error - dof["sensor_error"])
        error = max(dof["sensor_error"], 0.0) + LEAST_SENSOR_ERROR**2
        dof["share"] = error / (error + variance)
        loss += (
            dof["curvature"] * variance * (dof["share"] if has_sensor and not status["ignores_sensor"] else 1)
        )
        status["has_sensor"] &= has_sensor
        if not has_sensor or status["ignores_sensor"]:
            dof["pull"] = 0.0
        elif variance < KNOWN**2:
            dof["pull"] += step_s / PULL_MEMORY_S * (dof["share"] * (dof["sensor"] - now) - dof["pull"])
    status["in_doubt"] = loss > MOST_LOSS
    loss = min(loss, 2 * MOST_LOSS) if status["power"] > WORKING_POWER else 0.0
    status["working_loss"] += step_s / LOST_S * (loss - status["working_loss"])
    status["power"] = 0.0
    return status["has_sensor"], status["working_loss"] > MOST_LOSS / 2
