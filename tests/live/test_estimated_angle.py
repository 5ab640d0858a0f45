"""The daemon and `decode` with --estimate-angle."""

from dataclasses import replace

import numpy as np
import pytest

from harmonica_rt import Decoder, load_recording, save_recording
from tests.support.cli import run_cli
from tests.support.lsl import Amplifier


def test_with_no_sensor_it_sends_what_decode_writes(rig, sitting, sitting_model_file, tmp_path):
    amplifier = Amplifier().switch_on(channels=32)
    amplifier.recording = take = sitting.take(2)
    amplifier.change_rows = lambda rows: rows[:, :32].copy()
    run = rig(amplifier, model=sitting_model_file, estimate_angle=True, angle_channel=None, max_lag_s=2.0)
    run.wait_for("stalled", "emg_silent", playing=False)
    amplifier.play(2.0)
    run.drain()
    status = run.heard.status
    assert (status["angle_source"], status["angle"]) == ("estimate", pytest.approx(take.angle[-1], abs=12))

    save_recording(replace(take, angle=None), session := tmp_path / "session.h5")
    refused = run_cli("decode", sitting_model_file, session, "-o", table := tmp_path / "spikes.csv")
    assert (refused.returncode, "--estimate-angle" in refused.stderr) == (2, True)
    assert run_cli("decode", sitting_model_file, session, "-o", table, "--estimate-angle").returncode == 0
    rows = np.genfromtxt(table, delimiter=",", names=True)
    rows = rows[rows["trusted"] == 1]
    assert len(rows) > 200
    for unit in sitting.model.units:
        assert (
            run.heard.train(unit.id, "running").tolist() == rows["sample"][rows["unit"] == unit.id].tolist()
        )


def test_a_sensor_that_dies_and_returns_makes_no_break(rig, sitting, sitting_model_file):
    amplifier = Amplifier(separate_angle=True).switch_on()
    amplifier.recording = take = sitting.take(30, fastest_hz=None)
    run = rig(amplifier, model=sitting_model_file, estimate_angle=True, max_lag_s=2.0).start()
    amplifier.await_reader()
    amplifier.play(0.3)
    first, since = amplifier.sample, len(run.heard.of("status"))
    amplifier.angle_out = None
    run.wait_for("running", "angle_estimated")
    amplifier.play(1.0)
    assert run.heard.status["angle_source"] == "estimate"
    amplifier.switch_on_angle()
    while run.heard.status["reasons"] and amplifier.sample < len(take.emg) - 100:
        amplifier.play(0.02)
    assert run.heard.status["angle_source"] == "sensor"
    assert not any(
        reason.startswith("angle_") and reason != "angle_estimated"
        for status in run.heard.of("status")[since:]
        for reason in status["reasons"]
    )
    run.drain()
    expected = Decoder(sitting.model).push(take.emg[: amplifier.sample], take.angle[: amplifier.sample])
    sent = sum(np.sum(run.heard.train(unit.id) >= first) for unit in sitting.model.units)
    assert sent > 0.97 * np.sum(expected.trusted & (expected.samples >= first))


def test_it_runs_and_records_though_the_sensor_never_comes(rig, sitting, sitting_model_file, tmp_path):
    amplifier = Amplifier(separate_angle=True).switch_on()
    amplifier.recording, amplifier.angle_out = sitting.take(10), None
    outputs = {"session": tmp_path / "trial.h5"}
    run = rig(amplifier, model=sitting_model_file, estimate_angle=True, outputs=outputs).start(1.0)
    assert run.wait_for("running", "angle_estimated")["angle_source"] == "estimate"
    run.drain()
    run.stop()
    session = load_recording(tmp_path / "trial.h5")
    assert (len(session.emg), np.isnan(session.angle).all()) == (amplifier.sample, True)
