"""`calibrate --emg-stream`: guide, record, and fit."""

import os
import signal

import numpy as np
import pytest

from harmonica_rt import load_model, load_recording
from harmonica_rt.guide.steps import OPENING_REST_S
from harmonica_rt.workflows.child import child_process
from tests.support import world
from tests.support.cli import run_cli
from tests.support.decoding import score_model
from tests.support.lsl import Amplifier, wait_until


def calibrate_live(amplifier, model_path, *options):
    with amplifier.playing():
        streams = "--emg-stream", amplifier.name, "--angle-channel", 32
        return run_cli("calibrate", *streams, "--seconds", 5, "-o", model_path, *options)


def test_it_warns_of_a_bad_electrode_before_the_start_and_then_records_and_fits(tmp_path, recording):
    amplifier = Amplifier().switch_on()
    amplifier.change_emg = lambda emg: emg * (np.arange(32) != 7).astype("f4")
    (tmp_path / "monday.h5").write_text("an earlier session")
    done = calibrate_live(amplifier, tmp_path / "monday.model.h5", "--overwrite")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "monday.old-1.h5").read_text() == "an earlier session"
    said = ["Get ready", "these channels are flat: 7", "Step 1 of 2: rest", "Done, relax", "Computing on c"]
    assert sorted(said, key=done.stderr.index) == said
    session, model = load_recording(tmp_path / "monday.h5"), load_model(tmp_path / "monday.model.h5")
    assert (session.duration_s, session.sha256()) == (OPENING_REST_S + 5, model.provenance.input_sha256)
    assert (model.provenance.device.startswith("c"), (tmp_path / "monday.report.html").exists()) == (
        True,
        True,
    )
    assert score_model(model, recording).yield_at(0.9) == world.UNITS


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
    done = calibrate_live(amplifier, tmp_path / "model.h5")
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
