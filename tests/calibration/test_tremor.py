"""Units that fire in pairs are real: calibration publishes them, and health trusts them."""

from functools import cache

import numpy as np
import pytest

from harmonica_calibrate import calibrate
from harmonica_rt import Recording
from tests.support import world
from tests.support.decoding import follow, trusted_f1

RHYTHMS = {  # a cycle, the gap of a pair, and the share of cycles that have one
    "steady": (0.09, 0.0, 0.0),
    "tremor": (0.2, 0.05, 0.6),
    "quick tremor": (0.13, 0.035, 0.4),
    "doublets": (0.1, 0.018, 0.25),
}


def record(rhythm, seed, seconds=10):
    (cycle_s, gap_s, share), rng = RHYTHMS[rhythm], np.random.default_rng(seed)
    count = round(seconds / cycle_s) - 8
    emg, trains = rng.normal(0, 0.01, (round(seconds * world.RATE_HZ), world.CHANNELS)), []
    shared = rng.normal(cycle_s, 0.05 * cycle_s, count).cumsum()
    for unit in range(world.UNITS):
        own = rng.normal(cycle_s, 0.12 * cycle_s, count).cumsum()
        firsts = shared + rng.normal(0.01 * unit, 0.01, count) if "tremor" in rhythm else own
        paired = firsts[rng.random(count) < share]
        times_s = np.sort(np.r_[firsts, paired + gap_s * rng.normal(1, 0.12, len(paired))])
        trains.append(np.round(times_s * world.RATE_HZ).astype(np.int64))
        for spike in trains[-1]:
            emg[spike : spike + world.WAVE_SAMPLES] += world.waveform(unit, 0.0)
    return Recording(emg.astype("f4"), world.RATE_HZ, true_spikes=tuple(trains))


@cache
def calibrated(rhythm):
    return calibrate(record(rhythm, 0))


@pytest.mark.parametrize("used", ["tremor", "quick tremor", "doublets"])
@pytest.mark.parametrize("fitted", ["steady", "tremor"])
def test_paired_discharges_are_trusted(fitted, used):
    model, take = calibrated(fitted), record(used, 1, seconds=20)
    spikes, diagnoses = follow(model, take)
    assert len(model.units) == world.UNITS
    assert min(trusted_f1(model, spikes, take).values()) > 0.9
    assert {each.reasons for each in diagnoses} == {()}
