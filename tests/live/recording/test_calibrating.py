"""`calibrate --emg-stream`: guide, record, and fit."""

import os
import signal

import numpy as np
import pytest

from harmonica_rt import load_recording
from harmonica_rt.guide.steps import OPENING_REST_S
from harmonica_rt.workflows.child import child_process
from tests.support.cli import run_cli
from tests.support.lsl import Amplifier, wait_until


def test_a_calibration_that_is_cancelled_leaves_the_earlier_session_in_place(tmp_path):
    amplifier, earlier = Amplifier().switch_on(), tmp_path / "monday.h5"
    earlier.write_text("an earlier session")
    options = "--emg-stream", amplifier.name, "-o", tmp_path / "monday.model.h5", "--overwrite"
    with (
        amplifier.playing(),
        child_process("-m", "harmonica_rt", "calibrate", *options, start_new_session=True) as process,
    ):
        wait_until((tmp_path / "monday.new-1.h5").exists)
        os.killpg(process.pid, signal.SIGINT)  # as Ctrl-C does
        process.wait()
    assert earlier.read_text() == "an earlier session"


def test_the_session_is_kept_when_the_fit_fails(tmp_path):
    amplifier, rng = Amplifier().switch_on(), np.random.default_rng(0)
    amplifier.change_emg = lambda emg: rng.standard_normal(emg.shape, "f4") * (np.arange(32) < 8).astype("f4")
    streams = "--emg-stream", amplifier.name, "--angle-channel", 32
    with amplifier.playing():
        done = run_cli("calibrate", *streams, "--seconds", 5, "-o", tmp_path / "model.h5")
    assert (done.returncode, "session is saved as" in done.stderr) == (2, True)
    assert load_recording(tmp_path / "model.session.h5").duration_s == OPENING_REST_S + 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "Give a RECORDING"),
        (["--emg-stream", "EMG"], "Give -o"),
        (["a.h5", "--seconds", 10], "Add --emg-stream"),
        (["--emg-stream", "EMG", "--start", 2, "-o", "new.model.h5"], "Leave those out"),
        (["--emg-stream", "EMG", "-o", "taken.model.h5"], "taken.h5"),
        (["--emg-stream", "EMG", "-o", "new.model.h5", "--from", "none.h5"], "no model file"),
    ],
)
def test_what_would_fail_later_is_refused_before_the_participant_works(
    tmp_path, monkeypatch, arguments, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken.h5").write_text("an earlier session")
    done = run_cli("calibrate", *arguments)
    assert (done.returncode, message in done.stderr) == (2, True), done.stderr
