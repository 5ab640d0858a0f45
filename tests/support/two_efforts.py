"""The tiny world with two efforts: units 0 and 1 always fire, and a push adds 2 and 3, which are larger."""

from functools import cache

import numpy as np

from harmonica_calibrate import calibrate
from harmonica_rt import Recording
from tests.support import world

SIZES = (0.3, 0.3, 1.0, 1.0)


def record(pushes, step_s, seed=1, channels=slice(None, None, 2)):
    """`pushes` says for each step whether it is one."""
    take = world.record(len(pushes) * step_s, seed=seed, sweep_hz=0.33)
    is_push = np.array(pushes, bool)[(np.arange(len(take.emg)) / world.RATE_HZ / step_s).astype(int)]
    trains = [train if unit < 2 else train[is_push[train]] for unit, train in enumerate(take.true_spikes)]
    emg = world.NOISE_MV * np.random.default_rng(seed).standard_normal(take.emg.shape)
    for unit, train in enumerate(trains):
        for spike in train:
            emg[spike : spike + world.WAVE_SAMPLES] += SIZES[unit] * world.waveform(
                unit, take.angle[spike, 0]
            )
    return Recording(emg[:, channels], world.RATE_HZ, take.angle, true_spikes=tuple(trains))


@cache
def calibration():
    return record([False, True], 6.5, seed=0)


@cache
def model():
    return calibrate(calibration())


def use():
    return record([False, True] * 4, 1.0)
