"""Interference of any spectrum, pattern and onset."""

import numpy as np
from scipy import signal

from harmonica_rt.arrays import Doubles


def band_noise(
    rng: np.random.Generator, shape: tuple[int, ...], band_hz: tuple[float, float], rate_hz: float
) -> Doubles:
    """With a deviation of 1."""
    sos = signal.butter(2, band_hz, "band", fs=rate_hz, output="sos")
    made = signal.sosfilt(sos, rng.standard_normal(shape), axis=0)
    return np.asarray(made / made.std())


def random_interference(seed: int, shape: tuple[int, ...], rate_hz: float) -> Doubles:
    """One or two sources, each a tone or a band of noise with a size from 0.1 to 3. It begins near 1 s."""
    rng, times_s = np.random.default_rng(seed), np.arange(shape[0])[:, None] / rate_hz
    added = np.zeros(shape)
    for _ in range(rng.integers(1, 3)):
        low_hz, octaves = rng.uniform(10, 400), rng.uniform(0, 4)
        wave = 2**0.5 * np.sin(2 * np.pi * low_hz * times_s)
        if octaves > 0.5:
            wave = band_noise(rng, times_s.shape, (low_hz, min(low_hz * 2**octaves, 0.45 * rate_hz)), rate_hz)
        pattern = rng.normal(rng.integers(2), rng.uniform(0.03, 1), shape[1])
        added += 0.1 * 30 ** rng.random() * wave * pattern / np.sqrt(np.mean(pattern**2))
    return np.asarray(added * ((times_s - rng.uniform(0.6, 1.2)) / rng.uniform(1e-3, 1)).clip(0, 1))
