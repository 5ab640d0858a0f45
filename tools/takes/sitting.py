"""Scripted recordings of one experiment: a calibration, and the conditions that follow it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.recording import Recording
from harmonica_rt.simulation.movement import FASTEST_IRREGULAR_HZ, Movement, irregular_course, joint_course
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.simulation.take import FASTEST_EFFORT_HZ, record_course

SWEEP_DEG = 45.0
SNR_DB = 32.0  # at an effort of 0.5, and so about 25 dB at the calibration's

Knots = tuple[tuple[float, float], ...]  # (seconds, value), joined by straight lines


@dataclass(frozen=True)
class Script:
    """One take. It lasts until the effort's last knot."""

    effort: Knots
    effort_swing: float = 0.0  # as a share of the effort
    fastest_hz: float | None = FASTEST_IRREGULAR_HZ  # of an irregular movement; None is a sweep
    reach: Knots = ((0, 1),)  # the share of the range that the joint moves in; at 0 it is held still
    slowing: Knots = ((0, 0),)
    shift_mm: Knots = ((0, 0),)

    @property
    def seconds(self) -> float:
        return self.effort[-1][0]


_BURST = ((0.0, 0.0), (0.4, 0.0), (0.55, 0.24), (1.1, 0.24))
SCRIPTS = {
    "calibration": Script(((0, 0), (1, 0), (2, 0.24), (19, 0.24), (20, 0)), fastest_hz=None),
    "use": Script(((0, 0.17), (8, 0.17), (8.5, 0), (10, 0), (10.5, 0.17), (20, 0.17)), 0.4),
    "quick": Script(
        tuple((1.25 * n + at, effort) for n in range(12) for at, effort in _BURST), fastest_hz=2.0
    ),
    "strong": Script(((0, 0.2), (3, 0.2), (5, 0.38), (10, 0.45), (15, 0.38))),
    "fatigue": Script(((0, 0.21), (60, 0.21)), 0.25, slowing=((0, 0), (50, 0.12))),
    "creep": Script(((0, 0.18), (45, 0.18)), 0.3, shift_mm=((5, 0), (35, 2.5))),
    "again_calibration": Script(((0, 0.23), (10, 0.23)), fastest_hz=None, shift_mm=((0, -5),)),
    "again": Script(((0, 0.18), (15, 0.18)), 0.3, shift_mm=((0, -5),)),
}


def stepped(efforts: Sequence[float], step_s: float = 10.0) -> Script:
    """A sweep that holds each effort in turn."""
    knots = ((step_s * step + at, effort) for step, effort in enumerate(efforts) for at in (0.3, step_s))
    return Script(tuple(knots), fastest_hz=None)


def record_script(
    muscle: Muscle, script: Script, seed: int, span_s: tuple[float, float] | None = None
) -> Recording:
    """A take, or only a span of a long one. Another `seed` gives other spikes, noise and wandering."""
    first, end = (round(at * muscle.rate_hz) for at in span_s or (0, script.seconds))
    times_s = np.arange(first, end) / muscle.rate_hz
    rng = np.random.default_rng([muscle.seed, seed, first, 2])

    def follow(knots: Knots) -> Doubles:
        return np.asarray(np.interp(times_s, *np.transpose(knots)))

    movement: Movement = "irregular" if script.fastest_hz else "sine"
    joint = joint_course(movement, times_s, muscle.dofs, rng, script.fastest_hz or 0.0)
    swing = script.effort_swing * irregular_course(times_s, FASTEST_EFFORT_HZ, rng)
    effort = follow(script.effort) * (1 + swing)
    angle_deg = SWEEP_DEG * follow(script.reach)[:, None] * joint
    slowing, shift_mm = follow(script.slowing), follow(script.shift_mm)
    return record_course(muscle, angle_deg, effort, slowing, shift_mm, SNR_DB, rng)
