"""What a writer adds to fill its records is not signal."""

import edfio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harmonica_rt import load_recording
from harmonica_rt.columns.electrodes import broken_channels, padded_samples
from tests.support import writers

EMG = writers.counts(4000)
FILLS = {"held": {"mode": "edge"}, "zeros": {}, "lowest": {"constant_values": -32768}}


def signals(emg, force):
    return {**{k: (v, 1000, "uV") for k, v in writers.numbered(emg).items()}, "Force": (force, 100, "N")}


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize(
    ("name", "record_s", "samples"), [("a.edf", 1, 3100), ("a.bdf", 2, 2010), ("a.edf", 4, 3990)]
)
def test_the_last_records_padding_is_left_out(tmp_path, fill, name, record_s, samples):
    emg = np.pad(EMG[:samples], ((0, 4000 - samples), (0, 0)), **FILLS[fill])
    force = np.pad(np.arange(samples // 10.0), (0, 400 - samples // 10), **FILLS[fill])
    skip = [(samples / 1000, 4 - samples / 1000, "BAD_ACQ_SKIP")]
    recording = load_recording(
        writers.edf(tmp_path / name, signals(emg, force), record_s, skip), target="Force"
    )
    assert_array_equal(recording.emg, EMG[:samples])
    assert_allclose(recording.targets["Force"], np.arange(samples) / 10, atol=1e-3)
    assert "of padding" in recording.notes[0]


@pytest.mark.parametrize("fill", FILLS)
@pytest.mark.parametrize("kept", [500, 800])
def test_records_that_are_each_padded_are_joined(tmp_path, fill, kept):
    emg = np.pad(EMG.reshape(-1, kept, 6), ((0, 0), (0, 1000 - kept), (0, 0)), **FILLS[fill]).reshape(-1, 6)
    force = np.pad(np.arange(400.0).reshape(-1, kept // 10), ((0, 0), (0, 100 - kept // 10)), **FILLS[fill])
    path = writers.edf(tmp_path / "a.edf", signals(emg, force.ravel()), 1)
    recording = load_recording(path, target="Force", start=0.7)
    assert_array_equal(recording.emg, EMG[700:])
    assert_allclose(recording.targets["Force"], np.arange(700, 4000) / 10, atol=1e-3)
    assert f"Each record ends in {1 - kept / 1000:g} s of padding" in recording.notes[0]


def test_zeros_are_known_though_each_channel_has_its_own_range(tmp_path):
    padded = np.pad(EMG[:3333], ((0, 667), (0, 0)))
    edfio.Edf([edfio.EdfSignal(each, 1000) for each in padded.T]).write(tmp_path / "a.edf")
    assert_allclose(load_recording(tmp_path / "a.edf").emg, EMG[:3333], atol=0.1)


def test_a_force_at_rest_and_a_dead_electrode_are_no_padding(tmp_path):
    emg = EMG * [1, 1, 0, 1, 1, 1]
    recording = load_recording(writers.edf(tmp_path / "a.edf", signals(emg, np.zeros(400)), 1))
    assert_array_equal(recording.emg, emg)


@pytest.mark.parametrize("seed", range(6))
def test_padding_in_any_recording_is_never_blamed_on_the_electrodes(seed):
    first = np.random.default_rng(seed).integers(1, 3000)
    emg = EMG.astype("f4")
    emg[first : first + 1000] = [emg[first - 1], 7, 0][seed % 3]
    emg[:, 4] = 3
    faults = [(bad.channel, bad.fault) for bad in broken_channels(emg, np.arange(6), 1000)]
    assert faults == [(4, "flat")]
    padded = np.flatnonzero(padded_samples(emg, np.arange(6), 1000))
    assert set(range(first + 1, first + 1000)) <= set(padded) <= set(range(first, first + 1000))
