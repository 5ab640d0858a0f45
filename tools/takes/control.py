"""Takes whose efforts are recorded as targets: one muscle, or two fingers whose units lie amid each other."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.recording import Recording
from harmonica_rt.simulation.movement import FASTEST_IRREGULAR_HZ, irregular_course, joint_course
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.simulation.take import FASTEST_EFFORT_HZ, record_course
from tools.takes.sitting import SNR_DB, SWEEP_DEG

TIRED_SLOWING, TIRED_CREEP_MM = 0.12, 2.5


def held(efforts: tuple[float, ...], step_s: float, rate_hz: float) -> Doubles:
    """Each effort in turn, from rest and back to it."""
    times_s = np.arange(round(step_s * rate_hz)) / rate_hz
    return np.outer(efforts, np.interp(times_s, (0.5, 1.2, step_s - 0.5, step_s), (0, 1, 1, 0))).ravel()


def roaming(top: float, seconds: float, rate_hz: float, seed: int) -> Doubles:
    """Mostly gentle, with pushes to the top and some rest."""
    times_s = np.arange(round(seconds * rate_hz)) / rate_hz
    course = (irregular_course(times_s, FASTEST_EFFORT_HZ, np.random.default_rng(seed)) + 1) / 2
    return np.asarray(top * (1.1 * course**1.5 - 0.1).clip(0))


def record_efforts(
    muscle: Muscle, efforts: Mapping[str, Doubles], seed: int, *, is_sweep: bool = False,
    tired_by_s: float | None = None, shift_mm: float = 0.0,
) -> Recording:  # fmt: skip
    """By `tired_by_s`, conduction has slowed and the grid has crept, from `shift_mm` off its first place."""
    columns, rng = np.column_stack(list(efforts.values())), np.random.default_rng([muscle.seed, seed, 3])
    times_s = np.arange(len(columns)) / muscle.rate_hz
    joint = joint_course("sine" if is_sweep else "irregular", times_s, muscle.dofs, rng, FASTEST_IRREGULAR_HZ)
    tired = (times_s / (tired_by_s or np.inf)).clip(max=1)
    slowing, shifts_mm = TIRED_SLOWING * tired, shift_mm + TIRED_CREEP_MM * tired
    take = record_course(muscle, SWEEP_DEG * joint, columns, slowing, shifts_mm, SNR_DB, rng)
    return replace(take, targets={name: each.astype(np.float32) for name, each in efforts.items()})
