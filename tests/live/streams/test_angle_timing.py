"""The live angle is treated as a file's is: unwrapped, and moved by an offset or a declared latency."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from harmonica_rt import load_recording, save_model
from harmonica_rt.live.streams.layout import Inputs
from harmonica_rt.workflows.capture import Capture
from tests.support.cli import run_cli
from tests.support.lsl import Amplifier, wait_until

LATE = 160  # samples
LATE_S = LATE / 2048


def recorded(amplifier, path, seconds=0.5, **inputs):
    angle = {"angle_stream": amplifier.angle_name} if amplifier.angle_name else {"angle_channel": "32"}
    with closing(Capture(Inputs(amplifier.name, **angle, **inputs), path, False, seconds, "")) as capture:
        wait_until(lambda: list(capture.alerts.details) == ["emg_silent"], capture.step)
        with amplifier.playing():
            wait_until(lambda: capture.is_done, capture.step)
    return load_recording(path), " ".join(capture.alerts.take_notes())


def assert_follows(session, amplifier, ahead=0, scale=1.0):
    """But for its ends, where the angle may be unknown or extrapolated."""
    rows = np.arange(LATE + 40, len(session.angle) - LATE)
    assert_allclose(session.angle[rows] * scale, amplifier.recording.angle[rows + ahead], atol=0.3)


@pytest.mark.parametrize(("turn", "separate"), [(360, True), (4096, True), (360, False)])
def test_a_session_is_unwrapped_before_it_is_interpolated(tmp_path, turn, separate):
    amplifier = Amplifier(separate_angle=separate).switch_on()
    amplifier.change_angle = lambda angle: (angle * turn / 360).round(0 if turn > 360 else 3) % turn
    amplifier.recording = replace(amplifier.recording, angle=np.roll(amplifier.recording.angle, 500))
    session, notes = recorded(amplifier, tmp_path / "a.h5")  # it starts just below 0
    assert_follows(session, amplifier, scale=360 / turn)
    assert (session.angle_turn, "wraps around" in notes) == (turn, True)


def test_the_daemon_decodes_through_a_wrap_that_its_model_never_saw(rig):
    amplifier = Amplifier(separate_angle=True).switch_on()
    amplifier.change_angle = lambda angle: angle % 360
    run = rig(amplifier).start(1.8)
    assert run.recall(400, amplifier.sample) == 1
    assert not {"angle_range", "angle_far_out"} & run.heard.reasons_seen


@pytest.mark.parametrize(("separate", "late"), [(True, LATE), (False, LATE), (False, -LATE)])
def test_an_offset_moves_the_angle(tmp_path, separate, late):
    amplifier = Amplifier(separate_angle=separate).switch_on()
    session, _ = recorded(amplifier, tmp_path / "a.h5", angle_offset_s=-late / 2048)
    assert_follows(session, amplifier, ahead=late)


def test_an_offset_mends_stamps_that_lie_in_the_future(rig):
    amplifier = Amplifier(separate_angle=True).switch_on()
    amplifier.angle_stamp = lambda time_s: time_s + 0.4
    run = rig(amplifier, angle_offset_s=-0.4).start(0.6)
    assert run.recall(400, amplifier.sample) == 1
    assert run.heard.status["angle"] == pytest.approx(amplifier.recording.angle[amplifier.sample - 1], abs=1)


def test_an_angle_that_declares_its_delay_is_extrapolated_and_not_called_late(rig, model, tmp_path):
    save_model(replace(model, applies_latencies=True), tmp_path / "model.h5")
    amplifier = Amplifier(separate_angle=True)
    amplifier.switch_on_angle(latency_s=LATE_S)
    amplifier.angle_delay, amplifier.angle_stamp = LATE, lambda time_s: time_s + LATE_S
    run = rig(amplifier.switch_on(), model=tmp_path / "model.h5").start(1.2)
    assert run.recall(800, amplifier.sample) == 1
    assert run.heard.status["angle"] == pytest.approx(
        amplifier.recording.angle[amplifier.sample - 1], abs=1.5
    )


@pytest.mark.parametrize("applies", [True, False])
def test_the_emgs_latency_is_applied_but_an_earlier_model_keeps_its_pairing(rig, model, tmp_path, applies):
    save_model(replace(model, applies_latencies=applies), tmp_path / "model.h5")
    amplifier = Amplifier(separate_angle=True).switch_on(latency_s=LATE_S)
    amplifier.angle_stamp = lambda time_s: time_s - LATE_S  # when its samples, and the EMG's, were taken
    amplifier.angle_delay = -LATE
    run = rig(amplifier, model=tmp_path / "model.h5", outputs={"session": tmp_path / "a.h5"}).start(0.6)
    run.drain()
    run.stop()
    session, told = load_recording(tmp_path / "a.h5"), " ".join(run.lines)
    assert_follows(session, amplifier, ahead=0 if applies else LATE)
    assert session.latency_shift_s == (LATE_S if applies else None)
    assert ("declares a latency of 78.125 ms" in told, "calibrated without" in told) == (True, not applies)
    last = run.heard.of("spikes")[-1]
    assert last["times"][0] == pytest.approx(amplifier.time_of(last["samples"][0]) - LATE_S, abs=0.004)


@pytest.mark.parametrize("command", ["record", "calibrate", "run"])
def test_each_live_command_takes_the_offset(model_file, tmp_path, command):
    files = {"record": ["a.h5"], "calibrate": ["-o", "a.model.h5"], "run": [model_file]}[command]
    options = "--emg-stream", "none", "--angle-channel", 32, "--angle-offset", 30
    done = run_cli(command, *files, *options, cwd=tmp_path)
    assert (done.returncode, "up to 2 either way" in done.stderr) == (2, True)


def test_a_number_that_is_a_label_gets_a_note(tmp_path):
    amplifier = Amplifier().switch_on(labels=[str(number) for number in range(1, 34)])
    assert "'1' is column 0" in recorded(amplifier, tmp_path / "a.h5", 0.1, channels="1-31")[1]
