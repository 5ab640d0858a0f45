"""The daemon with --adapt: the same as `decode`, and unhindered by its learner."""

import os
import signal
import threading
from contextlib import closing

import numpy as np
import psutil
import pytest

from harmonica_rt import Decoder, load_model
from harmonica_rt.adapting.learner import Learner
from harmonica_rt.workflows.child import child_daemon
from tests.support.cli import run_cli
from tests.support.lsl import Amplifier, Listener, wait_until


@pytest.fixture
def amplifier(sitting):
    amplifier = Amplifier().switch_on()
    amplifier.recording = sitting.take(12, slowing=((0, 0), (8, 0.08)))
    return amplifier


def test_it_sends_what_decode_gives(rig, sitting, sitting_model_file, amplifier, monkeypatch):
    monkeypatch.setattr(Decoder, "never_wait", lambda _: None)  # a learner that keeps up, on any machine
    run = rig(amplifier, model=sitting_model_file, adapt=True, max_lag_s=2.0)
    run.wait_for("stalled", "emg_silent", playing=False)
    amplifier.play(5.0)
    run.drain()
    take = amplifier.recording
    offline = Decoder(sitting.model, adapt=True).push(take.emg[:10240], take.angle[:10240])
    for unit in sitting.model.units:
        assert (
            run.heard.train(unit.id, "running").tolist()
            == offline.where(offline.trusted).train(unit.id).tolist()
        )
    assert run.heard.status["adaptation"]["updates"] == 4


def test_decoding_goes_on_while_the_learner_hangs_and_after_it_dies(
    rig, sitting_model_file, amplifier, monkeypatch
):
    released = threading.Event()

    def hang_and_die(*_):
        released.wait(60)
        raise MemoryError("none left")

    monkeypatch.setattr(Learner, "step", hang_and_die)
    run = rig(amplifier, model=sitting_model_file, adapt=True).start()
    try:
        assert run.wait_for("running", "learner_behind")["adaptation"]["state"] == "behind"
    finally:
        released.set()
    status = run.wait_for("running", "learner_failed")
    assert (status["adaptation"]["state"], "none left" in status["details"][-1]) == ("failed", True)
    sent = len(run.heard.of("spikes"))
    amplifier.play(1.2)
    run.drain()
    assert (len(run.heard.of("spikes")) > sent + 50, run.counters["dropped_samples"]) == (True, 0)


@pytest.mark.skipif(not hasattr(signal, "SIGUSR1"), reason="needs POSIX signals")
def test_the_model_is_saved_on_request_and_at_the_end_and_torch_is_never_loaded(
    sitting_model_file, amplifier, tmp_path
):
    saved = tmp_path / "adapted.model.h5"
    options = "--emg-stream", amplifier.name, "--angle-channel", 32, "--max-lag-ms", 2000
    with (
        child_daemon(sitting_model_file, *options, "--adapt", "--save-adapted", saved) as (daemon, endpoint),
        closing(Listener(endpoint)) as heard,
        amplifier.playing(),
    ):

        def updates():
            return (heard.status.get("adaptation") or {"updates": 0})["updates"]

        wait_until(updates)
        os.kill(daemon.pid, signal.SIGUSR1)
        wait_until(saved.exists)
        asked, seen = load_model(saved), updates()
        wait_until(lambda: updates() > seen)
        assert not any("libtorch" in each.path for each in psutil.Process(daemon.pid).memory_maps())
    waveforms = [
        [each.muap for each in model.levels[0].templates.values()]
        for model in (load_model(sitting_model_file), asked, load_model(saved))
    ]
    assert (daemon.returncode, np.array_equal(*waveforms[:2]), np.array_equal(*waveforms[1:])) == (
        0,
        False,
        False,
    )


def test_the_model_is_saved_again_and_again_unasked(
    rig, sitting_model_file, amplifier, monkeypatch, tmp_path
):
    monkeypatch.setattr("harmonica_rt.live.daemon.SAVE_EVERY_S", 0.3)
    run = rig(amplifier, model=sitting_model_file, adapt=True, outputs={"adapted_model": tmp_path / "a.h5"})
    wait_until(lambda: sum(line.startswith("Saved") for line in run.lines) > 1)
    assert len(load_model(tmp_path / "a.h5").units) == len(load_model(sitting_model_file).units)


def test_saving_needs_adapting_and_a_name_of_its_own(sitting_model_file, tmp_path):
    for options, message in [
        (["--save-adapted", tmp_path / "a.h5"], "Add --adapt"),
        (["--adapt", "--save-adapted", sitting_model_file, "--overwrite"], "is an input"),
    ]:
        done = run_cli("run", sitting_model_file, "--emg-stream", "none", *options)
        assert (done.returncode, message in done.stderr) == (2, True)
