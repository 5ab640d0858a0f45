"""A physiologist's trial: a ramp up, a plateau and a ramp down, while the joint may sweep."""

from dataclasses import replace

import numpy as np

from harmonica_rt import Recording
from harmonica_rt.columns.sites import layout_of, straight_sites
from harmonica_rt.simulation.fibres import ELECTRODE_PITCH_MM
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.simulation.take import record_course

REST_S, SWEEP_HZ, SNR_DB = 1.0, 0.25, 25.0


def record_trapezoid(
    muscle: Muscle,
    top: float,
    ramp_s: float = 10,
    plateau_s: float = 8,
    *,
    sweep_deg: float = 0,
    seed: int = 0,
) -> Recording:
    """Its target `force` is the effort. It has an angle only if the joint moves."""
    corners_s = np.cumsum([REST_S, ramp_s, plateau_s, ramp_s])
    times_s = np.arange(round((corners_s[-1] + REST_S) * muscle.rate_hz)) / muscle.rate_hz
    force, still = np.interp(times_s, corners_s, [0, top, top, 0]), np.zeros(len(times_s))
    angle_deg = sweep_deg * np.sin(2 * np.pi * SWEEP_HZ * times_s)[:, None]
    take = record_course(
        muscle, angle_deg, force, still, still, SNR_DB, np.random.default_rng([muscle.seed, seed])
    )
    sites = straight_sites("", muscle.rows, muscle.channels // muscle.rows, ELECTRODE_PITCH_MM)
    return replace(
        take,
        angle=take.angle if sweep_deg else None,
        targets={"force": force.astype(np.float32)},
        layout=layout_of(sites),
    )
