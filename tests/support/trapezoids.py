"""Whole trials of a small simulated muscle, with the force as their target."""

from functools import cache

from harmonica_calibrate import decompose
from harmonica_rt.simulation.muscle import Muscle
from tools.takes.trapezoid import record_trapezoid

LAYOUT = "8x4@8"


@cache
def trial(top=0.55, sweep_deg=0.0, seed=0, muscle=3):
    """Ramps of 4 s around a plateau of 3 s."""
    return record_trapezoid(Muscle(muscle, channels=32, units=6), top, 4, 3, sweep_deg=sweep_deg, seed=seed)


@cache
def decomposed():
    return decompose([trial()])[0]
