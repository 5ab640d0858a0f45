"""The courses that a joint angle or an effort can take."""

from typing import Literal, TypeAlias

import numpy as np

from harmonica_rt.arrays import Doubles

Movement: TypeAlias = Literal["sine", "triangle", "irregular", "still"]

SWEEP_HZ = (0.3, 0.47, 0.19)  # per degree of freedom; unrelated, so that a sweep visits their combinations
FASTEST_IRREGULAR_HZ = 0.8


def joint_course(
    movement: Movement, times_s: Doubles, dofs: int, rng: np.random.Generator, fastest_hz: float
) -> Doubles:
    """(samples, degrees of freedom), between -1 and 1. `fastest_hz` applies to an irregular movement."""
    if movement == "still":
        return np.zeros((len(times_s), dofs))
    if movement == "irregular":
        return np.column_stack([irregular_course(times_s, fastest_hz, rng) for _ in range(dofs)])
    sine = np.sin(2 * np.pi * np.outer(times_s, SWEEP_HZ[:dofs]))
    return np.asarray(sine if movement == "sine" else np.arcsin(sine) / (np.pi / 2))


def irregular_course(times_s: Doubles, fastest_hz: float, rng: np.random.Generator) -> Doubles:
    """Six random sinusoids, scaled to span -1 to 1."""
    cycles = np.outer(times_s, rng.uniform(0.05, fastest_hz, 6)) + rng.random(6)
    course = np.sin(2 * np.pi * cycles).sum(axis=1)
    return np.asarray(np.interp(course, (course.min(), course.max()), (-1, 1)))
