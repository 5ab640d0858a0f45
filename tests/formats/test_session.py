import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

from harmonica_rt import InputError, Recording, load_recording
from harmonica_rt.formats.session import save_recording
from harmonica_rt.workflows.explanation import Explanation
from harmonica_rt.workflows.trial import Trial, TrialRun
from tests.support import writers

KILLED_RECORDER = """
import os, signal, sys
import h5py, numpy as np
from harmonica_rt.formats.session import write_header
file = h5py.File(sys.argv[1], "w", libver="latest")
write_header(file, 2048)
emg = file.create_dataset("emg", (0, 6), "f4", maxshape=(None, 6), chunks=(128, 6))
angle = file.create_dataset("angle", (0, 1), "f4", maxshape=(None, 1), chunks=(128, 1))
file.swmr_mode = True
for dataset, values in ((emg, np.load(sys.argv[2])), (angle, np.ones((896, 1)))):
    dataset.resize(len(values), 0)
    dataset[:] = values
    dataset.flush()
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_session_keeps_all_of_a_recording(recording, tmp_path):
    emg = recording.emg.copy()
    emg[100:200] = np.nan
    labels = tuple(f"Flexor µ{n}" for n in range(32))
    saved = replace(recording, emg=emg, labels=labels, angle=np.hstack([recording.angle, -recording.angle]))
    save_recording(saved, tmp_path / "session.h5")
    loaded = load_recording(tmp_path / "session.h5")
    np.testing.assert_equal(vars(loaded), vars(saved))


def test_a_session_of_format_version_1_still_opens():
    recording = load_recording(Path(__file__).with_name("session_v1.h5"))
    np.testing.assert_array_equal(recording.emg, [[1, -2, 3], [np.nan] * 3])
    np.testing.assert_array_equal(recording.angle, [[10], [20]])
    assert (recording.rate_hz, recording.emg_unit, recording.angle_unit) == (2000, "mV", "deg")
    assert recording.labels == ("a", "b", "c")
    assert [train.tolist() for train in recording.true_spikes] == [[0], []]


def test_a_version_2_file_still_gives_its_samples_and_its_story():
    """It is a trial of `model_v4.h5`, in which 300 samples were lost."""
    path = Path(__file__).with_name("session_v2.h5")
    recording, trial = load_recording(path), Trial(path)
    assert (recording.emg.shape, np.isnan(recording.emg).all(axis=1).sum()) == ((1724, 8), 300)
    assert "usable outputs grip = 0.904" in Explanation(trial, 0.35).paragraphs()[0]
    parts = list(TrialRun(trial, False, print).blocks())
    assert [each.values["grip"] for part in parts for each in part.outputs][21] == pytest.approx(0.9, abs=0.1)


def test_a_newer_session_is_refused(tmp_path):
    save_recording(Recording(writers.counts(), 2048), tmp_path / "new.h5")
    with h5py.File(tmp_path / "new.h5", "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match="Upgrade"):
        load_recording(tmp_path / "new.h5")


def test_a_session_whose_recorder_was_killed_opens_as_far_as_it_is_whole(tmp_path):
    np.save(tmp_path / "emg.npy", writers.counts())
    killed = subprocess.run([sys.executable, "-c", KILLED_RECORDER, tmp_path / "s.h5", tmp_path / "emg.npy"])
    assert killed.returncode == -9
    np.testing.assert_array_equal(load_recording(tmp_path / "s.h5").emg, writers.counts()[:896])


def test_a_model_is_not_taken_for_a_recording(model_file):
    with pytest.raises(InputError, match="is a model"):
        load_recording(model_file)


def test_the_hash_follows_the_samples_and_not_their_layout():
    emg = writers.counts()
    emg[3] = np.nan
    same = np.asfortranarray(np.where(np.isnan(emg), -np.nan, emg))
    assert Recording(emg, 2048).sha256() == Recording(same, 2048).sha256()
    assert Recording(emg, 2048).sha256() != Recording(emg.reshape(-1, 3), 2048).sha256()
    same[-1, -1] += 1
    assert Recording(emg, 2048).sha256() != Recording(same, 2048).sha256()
