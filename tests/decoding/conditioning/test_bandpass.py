import numpy as np
import pytest
from scipy import signal

from harmonica_rt.decoding.conditioning.bandpass import Bandpass

SOS = signal.butter(2, (20, 500), "bandpass", fs=2048, output="sos")


def noise():
    return np.random.default_rng(0).standard_normal((500, 4), np.float32)


@pytest.mark.parametrize("decimation", [1, 5, 0.5, 1.25])
def test_it_equals_scipys_filter_on_the_chosen_channels_less_their_offsets(decimation):
    emg, bandpass = noise() + 100, Bandpass(SOS, decimation, np.array([3, 1]))
    frames = np.concatenate([bandpass.push(emg[:123], 0), bandpass.push(emg[123:], 123)])
    step, repeats = float(decimation).as_integer_ratio()
    filtered = signal.sosfilt(SOS, (emg - emg[0]).repeat(repeats, axis=0), axis=0)
    assert frames == pytest.approx(filtered[::step, [3, 1]], abs=1e-5)


def test_a_bad_value_between_frames_shows_in_the_next_and_leaves_nothing_behind():
    emg = noise()
    emg[101, 2] = np.inf
    frames = Bandpass(SOS, 5, np.arange(4)).push(emg, 0)
    assert np.argwhere(frames[1:] == 0).tolist() == [[20, 2]]
    assert frames[21:, 2] == pytest.approx(signal.sosfilt(SOS, emg[105:, 2] - emg[105, 2])[::5], abs=1e-5)


def test_only_a_channel_without_signal_reads_exactly_0():
    emg = np.round(noise())
    emg[1, 0], emg[100:, 1] = emg[0, 0], 7.0
    frames = Bandpass(SOS, 1, np.arange(4)).push(emg, 0)
    assert np.argwhere(frames[1:] == 0).tolist() == [[t, 1] for t in range(131, 499)]
