"""The demo's two simulated recordings: one to calibrate on, and a later one that calibration never sees."""

from dataclasses import replace

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.guide.steps import Steps
from harmonica_rt.recording import Recording
from harmonica_rt.simulation.movement import FASTEST_IRREGULAR_HZ, Movement, joint_course
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.simulation.take import record_course, record_take

CHANNELS, UNITS = 64, 30
_SWEEP_S = 10.0
_HAND_CUES, _HAND_S = ("open", "close"), 16.0
_HAND_TOP, _HAND_SWEEP_DEG, _HAND_SNR_DB = 0.5, 45.0, 25.0
_GRIP_S = 5.0  # to open and close once


def one_muscle(seed: int, seconds: float) -> tuple[Recording, Recording]:
    """Its effort is the target."""
    muscle = Muscle(seed, channels=CHANNELS, units=UNITS)
    sweep = record_take(muscle, _SWEEP_S, effort_swing=0.1, with_target=True)
    return sweep, record_take(
        muscle, seconds, movement="irregular", effort=0.45, effort_swing=0.1, seed=1, with_target=True
    )


def hand(seed: int, seconds: float) -> tuple[Recording, Recording]:
    """Half of the units open a hand and half close it: first on cue, and then in turn at their own pace."""
    muscle, steps = Muscle(seed, channels=CHANNELS, units=UNITS), Steps(_HAND_S, 1, _HAND_CUES)
    cued_s, later_s = (
        np.arange(round(each * muscle.rate_hz), dtype=np.float64) / muscle.rate_hz
        for each in (steps.round_s, seconds)
    )
    swing = np.sin(2 * np.pi * later_s / _GRIP_S)
    return (
        _hand_take(muscle, cued_s, steps.targets(cued_s).astype(np.float64), "sine", 0),
        _hand_take(muscle, later_s, np.column_stack([swing, -swing]).clip(0), "irregular", 1),
    )


def _hand_take(
    muscle: Muscle, times_s: Doubles, efforts: Doubles, movement: Movement, seed: int
) -> Recording:
    rng, none = np.random.default_rng([muscle.seed, seed]), np.zeros(len(times_s))
    angle_deg = _HAND_SWEEP_DEG * joint_course(movement, times_s, muscle.dofs, rng, FASTEST_IRREGULAR_HZ)
    take = record_course(muscle, angle_deg, _HAND_TOP * efforts, none, none, _HAND_SNR_DB, rng)
    return replace(take, targets=dict(zip(_HAND_CUES, efforts.T.astype(np.float32), strict=True)))
