"""One recording of a simulated muscle."""

from dataclasses import replace
from itertools import cycle
from typing import get_args

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.errors import InputError
from harmonica_rt.recording import Recording
from harmonica_rt.simulation.firing import USUAL_EFFORT, discharges
from harmonica_rt.simulation.movement import FASTEST_IRREGULAR_HZ, Movement, irregular_course, joint_course
from harmonica_rt.simulation.muscle import USUAL_RMS_MV, Muscle, check_range

MAX_VALUES = 10**9  # samples times channels: 4 GB
RAMP_S = 0.25  # between rest and full effort
FASTEST_EFFORT_HZ = 0.4
NOISE_BLOCK_SAMPLES = 8192


def record_take(
    muscle: Muscle, seconds: float = 10.0, *, movement: Movement = "sine", sweep_deg: float = 65.0,
    snr_db: float = 25.0, effort: float = USUAL_EFFORT, effort_swing: float = 0.0, rest_s: float = 0.0,
    fatigue: float = 0.0, shift_mm: float = 0.0, creep_mm: float = 0.0, seed: int = 0,
    with_target: bool = False,
) -> Recording:  # fmt: skip
    """Move between -`sweep_deg` and `sweep_deg` for `seconds`, with a further `rest_s` before and after.

    The effort, from 0 to 1, wanders by `effort_swing` either way. `snr_db` holds at the usual effort: the
    noise stays as it is when the muscle rests. Another `seed` gives other spikes, noise and wandering.
    By the end, the conduction velocity has fallen by the share `fatigue`, and the grid, which starts
    `shift_mm` from its first place, has crept `creep_mm` further. `with_target` records the effort too.
    """
    if movement not in get_args(Movement):
        raise InputError(f"There is no movement {movement!r}. Choose among {', '.join(get_args(Movement))}.")
    longest_s = MAX_VALUES // (muscle.channels * muscle.rate_hz)
    check_range("The length in seconds", seconds, 0.1, longest_s)
    check_range("The rest in seconds", rest_s, 0, (longest_s - seconds) / 2)
    check_range("The sweep in degrees", sweep_deg, 0, 90)
    check_range("The signal-to-noise ratio in dB", snr_db, -20, 100)
    check_range("The effort", effort, 0, 1)
    check_range("The effort's swing", effort_swing, 0, 1)
    check_range("The fatigue", fatigue, 0, 0.3)
    check_range("The grid's shift in mm", shift_mm, -20, 20)
    check_range("The grid's creep in mm", creep_mm, -20, 20)
    check_range("The take's seed", seed, 0, 2**32)

    rng = np.random.default_rng([muscle.seed, seed, 1])
    times_s = np.arange(round((seconds + 2 * rest_s) * muscle.rate_hz)) / muscle.rate_hz - rest_s
    active_s = times_s.clip(0, seconds)
    angle_deg = sweep_deg * joint_course(movement, active_s, muscle.dofs, rng, FASTEST_IRREGULAR_HZ)
    drive = effort + effort_swing * irregular_course(active_s, FASTEST_EFFORT_HZ, rng)
    if rest_s:
        drive *= (np.minimum(active_s, seconds - active_s) / RAMP_S).clip(0, 1)
    done = active_s / seconds
    take = record_course(muscle, angle_deg, drive, fatigue * done, shift_mm + creep_mm * done, snr_db, rng)
    return replace(take, targets={"effort": drive.clip(0).astype(np.float32)}) if with_target else take


def record_course(
    muscle: Muscle, angle_deg: Doubles, effort: Doubles, slowing: Doubles, shift_mm: Doubles, snr_db: float,
    rng: np.random.Generator,
) -> Recording:  # fmt: skip
    """Each array has a value per sample, and `angle_deg` one per degree of freedom.

    `effort` may have a column for each of several fingers, to which the units are dealt out in turn.
    """
    efforts = cycle(effort.reshape(len(effort), -1).T)
    trains = tuple(discharges(each, next(efforts), muscle.rate_hz, rng) for each in muscle.thresholds)
    emg = muscle.emg(trains, angle_deg, slowing, shift_mm)
    noise_mv, shared = USUAL_RMS_MV * 10 ** (-snr_db / 20), muscle.anatomy.shared_noise
    for start in range(0, len(emg), NOISE_BLOCK_SAMPLES):
        block = emg[start : start + NOISE_BLOCK_SAMPLES]
        block += noise_mv * (1 - shared) ** 0.5 * rng.standard_normal(block.shape, np.float32)
    emg += noise_mv * shared**0.5 * rng.standard_normal((len(emg), 1), np.float32)
    angle = angle_deg.astype(np.float32)
    return Recording(emg, muscle.rate_hz, angle, emg_unit="mV", angle_unit="deg", true_spikes=trains)
