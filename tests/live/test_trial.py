"""A recorded trial is the whole story: `decode` gives what was published, and `explain` says why."""

import csv
import signal
import time
from contextlib import closing
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from harmonica_rt import save_model
from harmonica_rt.adapting.schedule import Schedule
from harmonica_rt.workflows.child import child_daemon
from tests.support import world
from tests.support.cli import run_cli
from tests.support.lsl import Amplifier, Listener, wait_until


def decoded(model, session, *options):
    """The tables of spikes and outputs, and what the command said."""
    paths = session.with_name("decoded.csv"), session.with_name("outputs.csv")
    done = run_cli("decode", model, session, "-o", paths[0], "--outputs", paths[1], "--overwrite", *options)
    assert done.returncode == 0, done.stderr
    spikes, outputs = (path.read_text() for path in paths)
    return spikes, np.array(list(csv.reader(outputs.splitlines()))[1:], float), " ".join(done.stderr.split())


def published(heard):
    return np.array(
        [[each["sample"], each["usable"], *each["outputs"].values()] for each in heard.of("outputs")]
    )


def explained(session, at_s):
    done = run_cli("explain", session, "--at", at_s)
    assert done.returncode == 0, done.stderr
    return " ".join(done.stdout.split())


@pytest.fixture(scope="module")
def trial(model, tmp_path_factory):
    """With a lost packet, a hang, a reload that leaves a unit out, and a dead grid."""
    if not hasattr(signal, "SIGSTOP"):
        pytest.skip("a process cannot be suspended here")
    folder, amplifier = tmp_path_factory.mktemp("trial"), Amplifier()
    trial = SimpleNamespace(session=folder / "trial.h5", first=folder / "first.h5", model=folder / "model.h5")
    for path in trial.first, trial.model:
        save_model(model, path)
    amplifier.switch_on()
    options = "--emg-stream", amplifier.name, "--angle-channel", "32", "--max-lag-ms", "300", "--scale", "1"
    with (
        child_daemon(trial.model, *options, "--record", trial.session) as (daemon, endpoint),
        closing(Listener(endpoint)) as heard,
    ):
        wait_until(lambda: "emg_silent" in heard.status.get("reasons", ()))
        amplifier.play(1)
        trial.lost_s = amplifier.sample / world.RATE_HZ
        amplifier.lose(400)
        amplifier.play(0.8)
        daemon.send_signal(signal.SIGSTOP)
        trial.hang_s = amplifier.sample / world.RATE_HZ
        amplifier.play(0.8)
        daemon.send_signal(signal.SIGCONT)
        amplifier.play(0.8)
        save_model(model.without([1]), trial.model, overwrite=True)
        daemon.send_signal(signal.SIGHUP)
        trial.reload_s = amplifier.sample / world.RATE_HZ
        wait_until(lambda: heard.status["revision"], lambda: amplifier.play(0.05))
        amplifier.play(0.5)
        trial.dead_s, amplifier.change_emg = amplifier.sample / world.RATE_HZ, np.zeros_like
        amplifier.play(0.4)
        daemon.terminate()
        assert daemon.wait() == 0
        wait_until(lambda: heard.status["state"] == "stopped")
        trial.outputs, trial.counters = published(heard), heard.status["counters"]
    amplifier.switch_off()
    return trial


@pytest.mark.parametrize("which", ["first", "model"])
def test_decoding_a_trial_with_a_hang_a_lost_packet_and_a_reload_gives_what_was_published(trial, which):
    spikes, outputs, said = decoded(getattr(trial, which), trial.session)
    assert min(trial.counters["lost_samples"], trial.counters["dropped_samples"]) > 300
    assert spikes == trial.session.with_suffix(".spikes.csv").read_text()
    np.testing.assert_allclose(outputs, trial.outputs, atol=1e-5)
    assert "These are the spikes and outputs that the daemon published." in said


def test_the_reload_was_not_felt(trial):
    times_s = trial.outputs[:, 0] / world.RATE_HZ
    around = trial.outputs[(trial.reload_s < times_s) & (times_s < trial.dead_s)]
    assert len(around) > 30
    assert around[:, 1].all()
    assert around[:, 2].min() > 0.5 * np.median(around[:, 2])


def test_other_options_decode_the_samples_afresh_and_say_so(trial):
    _, outputs, said = decoded(trial.first, trial.session, "--exclude-units", "3")
    assert "not what the daemon published" in said
    assert len(outputs) > len(trial.outputs)


def test_explain_tells_what_the_controller_got_and_why(trial):
    at_s = trial.lost_s - 0.3
    sent = trial.outputs[trial.outputs[:, 0] <= round(at_s * world.RATE_HZ)][-1]
    assert f"the controller had the usable outputs effort = {sent[2]:.3g}." in explained(trial.session, at_s)
    assert "never arrived" in explained(trial.session, trial.lost_s + 0.15)
    assert "were dropped" in explained(trial.session, trial.hang_s + 0.25)
    last = explained(trial.session, trial.dead_s + 0.2)
    assert "not usable, and so all 0. `no_signal` had stopped them" in last
    assert "The state was `stalled`" in last


@pytest.mark.parametrize(
    ("line", "message"),
    [(b'{"kind": "gap", "sample": "x"}\n', "damaged"), (b"\xff\n", "damaged"), (b"", "lasts")],
)
def test_a_damaged_journal_or_a_time_outside_the_trial_gets_one_error(trial, tmp_path, line, message):
    (path := tmp_path / "trial.h5").write_bytes(trial.session.read_bytes())
    with h5py.File(path, "r+") as file:
        journal = file.pop("trial/journal")[()].tobytes()
        file["trial/journal"] = np.frombuffer(journal + line, np.uint8)
    done = run_cli("explain", path, "--at", "1000")
    assert (done.returncode, done.stderr.count("Error"), message in done.stderr) == (2, 1, True)


def test_a_trial_whose_angle_came_late_keeps_the_published_sample_numbers(rig, model_file, tmp_path):
    amplifier = Amplifier(separate_angle=True)
    amplifier.angle_out = True  # so that it is not switched on with the EMG
    amplifier.switch_on().angle_out, amplifier.sends_angle = None, False
    run = rig(amplifier, outputs={"session": tmp_path / "trial.h5"})
    wait_until(lambda: run.heard.of("outputs"), lambda: amplifier.play(0.02))
    assert run.heard.status["state"] == "waiting"
    amplifier.switch_on_angle()
    amplifier.sends_angle = True
    wait_until(lambda: run.heard.status["usable"], lambda: amplifier.play(0.02))
    amplifier.play(0.3)
    run.stop()
    wait_until(lambda: run.heard.status["state"] == "stopped")
    outputs = decoded(model_file, tmp_path / "trial.h5")[1]
    np.testing.assert_allclose(outputs[-20:], published(run.heard)[-20:], atol=1e-5)


def test_after_a_late_learner_decode_says_that_it_differs(
    rig, sitting, sitting_model_file, tmp_path, monkeypatch
):
    learn, amplifier = Schedule._learn, Amplifier()
    monkeypatch.setattr(Schedule, "_learn", lambda *given: time.sleep(1.6) or learn(*given))
    amplifier.recording = sitting.take(6, slowing=((0, 0.1),))
    amplifier.switch_on(amplifier.recording.emg.shape[1] + 1)
    run = rig(amplifier, outputs={"session": tmp_path / "trial.h5"}, model=sitting_model_file, adapt=True)
    run.wait_for("stalled", "emg_silent", playing=False)
    amplifier.play(5)
    run.drain()
    run.stop()
    assert (
        "not what the daemon published: its learner was late"
        in decoded(sitting_model_file, tmp_path / "trial.h5")[2]
    )
    assert "`learner_behind` held" in explained(tmp_path / "trial.h5", 2.3)
