"""Compares the angle's sensor with the pose that is estimated from the EMG.

Over the last seconds in which the pose was known, it is regressed on the sensor:

    pose = offset + gain x sensor + lag x the sensor's velocity
"""

import math
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.kernels.compiled import compiled_step
from harmonica_rt.model import Axis

MEMORY_S, LEAST_SHARE = 2.0, 0.4  # of that memory must be filled
VELOCITY_SMOOTHING_S = 0.05
# Distances are root mean squares, as shares of the calibrated range.
APART, FAR_APART = 0.16, 0.35  # a grid that has crept by 2.5 mm can cause the first
LEAST_MOTION = 0.08  # to tell a gain or a lag by
LAGGING_S = 0.08
CLOSE, MENDED_S = 0.12, 0.75  # a sensor that stays so close for so long counts as correct again
RELEASE = 0.75  # of each limit, for a finding to end
ONE, SENSOR, VELOCITY, POSE = range(4)


class SensorState(NamedTuple):
    moments: Doubles  # (degrees of freedom, ONE...POSE, ONE...POSE): running sums of products
    latest: Doubles  # (degrees of freedom, ONE...POSE)
    close_s: Doubles  # (degrees of freedom,): for how long it has been close


class Disagreement(NamedTuple):
    is_gross: bool
    detail: str


def make_sensor_state(dofs: int) -> SensorState:
    return SensorState(np.zeros((dofs, 4, 4)), np.full((dofs, 4), np.nan), np.zeros(dofs))


@compiled_step
def compare(state: SensorState, dof: int, sensor: float, pose: float, is_known: bool, step_s: float) -> None:
    latest, moments = state.latest[dof], state.moments[dof]
    velocity = (sensor - latest[SENSOR]) / step_s
    if math.isfinite(latest[VELOCITY]):
        velocity += math.exp(-step_s / VELOCITY_SMOOTHING_S) * (latest[VELOCITY] - velocity)
    latest[ONE], latest[SENSOR], latest[VELOCITY], latest[POSE] = 1.0, sensor, velocity, pose
    if is_known:
        state.close_s[dof] = state.close_s[dof] + step_s if abs(sensor - pose) < CLOSE else 0.0
    for a in range(4 if is_known and math.isfinite(velocity) else 0):
        for b in range(4):
            moments[a, b] += step_s / MEMORY_S * (latest[a] * latest[b] - moments[a, b])


def judge_sensor(
    state: SensorState, axes: tuple[Axis, ...], before: Disagreement | None
) -> Disagreement | None:
    if before and before.is_gross and state.close_s.min() > MENDED_S:
        state.moments[:] = 0
    found = [_judge(moments, axis, before) for moments, axis in zip(state.moments, axes, strict=True)]
    return max(filter(None, found), default=None)


def _judge(moments: Doubles, axis: Axis, before: Disagreement | None) -> Disagreement | None:
    if moments[ONE, ONE] < LEAST_SHARE:
        return None
    means = moments / moments[ONE, ONE]
    covariance, offset = means - np.outer(means[ONE], means[ONE]), means[ONE, SENSOR] - means[ONE, POSE]
    apart = math.sqrt(max(means[SENSOR, SENSOR] - 2 * means[SENSOR, POSE] + means[POSE, POSE], 0.0))
    motion, motions = math.sqrt(max(covariance[POSE, POSE], 0.0)), slice(SENSOR, POSE)
    gain, lag_s = np.linalg.solve(
        covariance[motions, motions] + np.diag([1e-4, 1e-2]), covariance[motions, POSE]
    )
    limit, name = RELEASE if before else 1.0, f"Angle {axis.dof}"
    is_gross = apart > FAR_APART * (RELEASE if before and before.is_gross else 1.0)
    if apart < limit * LEAST_MOTION:
        return None
    if motion > LEAST_MOTION and gain < -0.5:
        return Disagreement(
            True, f"{name} moves against the muscle. Turn its sensor round, or give `run` --angle-scale -1."
        )
    if motion > LEAST_MOTION and lag_s > limit * LAGGING_S:
        return Disagreement(
            is_gross,
            f"{name} lags the muscle by about {1000 * round(lag_s, 2):.0f} ms. "
            "Check its timestamps and its smoothing.",
        )
    if apart < limit * APART:
        return None
    if abs(offset) < apart / 2:
        return Disagreement(
            is_gross, f"{name} does not move with the muscle. Check that its sensor is fixed."
        )
    return Disagreement(
        is_gross,
        f"{name} reads {abs(offset) * (axis.high - axis.low):.2g} {'more' if offset > 0 else 'less'} than "
        "the muscle shows. If its sensor has slipped, fix it and set its zero. A crept grid or a strong "
        "effort can do this too.",
    )
