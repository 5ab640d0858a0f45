"""Makes a still recording move. The waveforms, noise and firing stay real, and only the change is made up."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline

from harmonica_rt import InputError, Recording
from harmonica_rt.arrays import Doubles

COLUMNS, ROWS, PITCH_MM = 5, 13, 8.0  # of the only grid that can be moved: OTB's, less its first corner
BEYOND_EDGE = 0.3  # electrodes, to which a spline is extrapolated

GridSignal = NDArray[np.floating]  # (samples, COLUMNS, ROWS)


def slide(grid: GridSignal, course: Doubles, rate_hz: float) -> GridSignal:
    """mm by which the grid slides along the fibres"""
    return grid @ _interpolation(ROWS, course / PITCH_MM).mT


def roll(grid: GridSignal, course: Doubles, rate_hz: float) -> GridSignal:
    """mm by which it slides across them"""
    return _interpolation(COLUMNS, course / PITCH_MM) @ grid


def delay(grid: GridSignal, course: Doubles, rate_hz: float) -> GridSignal:
    """ms by which its end rows are delayed against the middle one, which no mixing of channels undoes"""
    samples = np.arange(len(grid))
    rows = (
        CubicSpline(samples, grid[:, :, row])(
            (samples - abs(share) * course * rate_hz / 1000).clip(0, samples[-1])
        )
        for row, share in enumerate(np.linspace(-1, 1, ROWS))
    )
    return np.stack(list(rows), axis=2)


MOVEMENTS = {each.__name__: each for each in (slide, roll, delay)}


def moved(recording: Recording, sweep_hz: float, **reaches: float) -> Recording:
    """Each of the named MOVEMENTS goes to its reach and back, with one sweep that is given as the angle."""
    samples, channels = recording.emg.shape
    if channels != COLUMNS * ROWS - 1:
        raise InputError(f"Only a grid of 13 x 5 with 64 channels can be moved, and this has {channels}.")
    grid: GridSignal = np.pad(recording.emg, ((0, 0), (1, 0)), mode="edge").reshape(samples, COLUMNS, ROWS)
    grid[:, 1::2] = grid[:, 1::2, ::-1].copy()  # every other column is wired upward
    sweep = np.sin(2 * np.pi * sweep_hz * np.arange(samples) / recording.rate_hz)
    for name, reach in reaches.items():
        grid = MOVEMENTS[name](grid, reach * sweep, recording.rate_hz)
    return replace(recording, emg=grid.reshape(samples, -1)[:, 1:], angle=45 * sweep, angle_unit="deg")


def _interpolation(count: int, shifts: Doubles) -> Doubles:
    """(samples, count, count): reads a line of electrodes at shifted places."""
    places = np.clip(np.arange(count) + shifts[:, None], -BEYOND_EDGE, count - 1 + BEYOND_EDGE)
    return CubicSpline(np.arange(count), np.eye(count))(places)
