import numpy as np
import pytest

from harmonica_calibrate.preparing.screening import hum_lines, usable_frames
from harmonica_rt.columns.electrodes import outlying_channels

RATE_HZ, FRAMES, CHANNELS = 2048, 16384, 64


def shallow_muscle():
    """Twelve neighbouring channels see many strong, local sources. The rest see little but their noise."""
    rng = np.random.default_rng(0)
    reach = np.exp(-np.abs(np.arange(CHANNELS) - rng.uniform(20, 32, (60, 1))))
    emg = 50 * rng.standard_normal((FRAMES, 60)) @ reach + rng.standard_normal((FRAMES, CHANNELS))
    return emg.astype(np.float32)


def faults(emg):
    return {bad.channel: bad.fault for bad in outlying_channels(emg, np.arange(CHANNELS))}


def test_the_channels_over_a_shallow_muscle_are_not_taken_for_noisy():
    assert faults(shallow_muscle()) == {}


def test_noisy_and_dead_channels_are_found_on_the_muscle_and_off_it():
    emg = shallow_muscle()
    emg[:, [3, 26]] += np.random.default_rng(1).standard_normal((FRAMES, 2)) * [10, 1000]
    emg[:, 50] *= 0.01
    assert faults(emg) == {3: "noisy", 26: "noisy", 50: "flat"}


@pytest.mark.parametrize("mains_hz", [0, 50, 60])
def test_hum_is_found_with_its_harmonics(mains_hz):
    phase = 2 * np.pi * mains_hz * np.arange(FRAMES)[:, None] / RATE_HZ
    emg = shallow_muscle() + 0.5 * np.sin(phase) + 0.3 * np.sin(3 * phase)
    assert hum_lines(emg, RATE_HZ) == (mains_hz, [mains_hz, 3 * mains_hz] if mains_hz else [])


def test_rest_gaps_and_artefacts_are_not_usable():
    emg, lost = shallow_muscle(), np.zeros(FRAMES, bool)
    emg[:4000] *= 0.05
    emg[8000:8100] *= 20
    lost[12000:12200] = True
    emg[14000:14400] += 100 * np.sin(np.arange(400) * 2 * np.pi * 10 / RATE_HZ)[:, None]
    usable = usable_frames(emg, lost, RATE_HZ)
    assert not usable[np.r_[:3500, 7950:8150, 11950:12250, 14050:14400]].any()
    assert usable[np.r_[4200:7800, 8500:11800, 12400:13800, 14800:FRAMES]].all()
