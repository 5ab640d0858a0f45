"""A muscle of many small sources under a dense line of electrodes. It has no units, so it is soon fitted."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import signal

from harmonica_calibrate.outputs.learning import with_outputs
from harmonica_calibrate.outputs.signing import with_signatures
from harmonica_calibrate.preparing.front_end import design_filter
from harmonica_rt import Recording
from harmonica_rt.model import Grid, Level, Model, Provenance
from tools.takes.control import held
from tools.takes.interference import band_noise

RATE_HZ, NOISE = 2048, 0.03
STEPS = {"left": (0, 1, 0, 0.5, 0.5, 0), "right": (0, 0, 1, 0.5, 0, 0.5)}


def record(channels, step_s, seed=1, **steps):
    """Each half of the line lies over one muscle. An effort of 1 gives an amplitude of about 1 there."""
    rng, places = np.random.default_rng(seed), np.linspace(0, 1, channels)
    targets = {name: held(each, step_s, RATE_HZ) for name, each in steps.items()}
    emg = NOISE * rng.standard_normal((len(targets["left"]), channels))
    for start, effort in zip((0, 0.5), targets.values(), strict=True):
        distances = places - np.linspace(start, start + 0.5, 12)[:, None]
        reach = 1 / (1 + (distances / max(0.06, 1 / channels)) ** 2)
        sources = effort[:, None] * band_noise(rng, (len(emg), 12), (40, 250), RATE_HZ) / 1.5
        for channel in range(channels):  # a wave takes 2 ms from one electrode to the next, in rows of eight
            emg[:, channel] += np.roll(sources @ reach[:, channel], 4 * (channel % 8))
    return Recording(emg, RATE_HZ, targets=targets)


def fitted(take):
    """The model that calibration gives once its search has found no unit."""
    sos, channels = design_filter(RATE_HZ, (20, 500), []), take.emg.shape[1]
    covariance = np.cov(signal.sosfilt(sos, take.emg, axis=0), rowvar=False)
    spatial = np.linalg.eigh(covariance)[1][:, ::-1][:, : channels // 2]
    level = Level(spatial.astype("f4"), np.zeros(1, np.int64), ())
    grid = Grid("", np.arange(channels), covariance.astype("f4"), sos, (level,))
    blank = Model(RATE_HZ, channels, 1, (), (grid,), Provenance("", "{}", "", len(take.emg)))
    return with_outputs(with_signatures(blank, take), take)


@cache
def model(channels):
    return fitted(record(channels, 3, seed=0, **STEPS))


def plus(take, added, start_s=0.0):
    return replace(take, emg=take.emg + added * (np.arange(len(added)) >= start_s * RATE_HZ)[:, None])
