"""The outputs on their way to a controller, and targets and cues on their way into a session."""

import csv
import math
import re
import subprocess
import time
from contextlib import closing

import numpy as np
import pylsl
import pytest

from harmonica_rt import load_recording, save_recording
from harmonica_rt.client import Client
from harmonica_rt.live.streams.layout import Inputs
from harmonica_rt.outputs.reader import Outputs, Reader
from harmonica_rt.workflows.capture import Capture
from harmonica_rt.workflows.child import child_process
from tests.live.test_run import EXAMPLES
from tests.support import world
from tests.support.cli import run_cli
from tests.support.lsl import Amplifier, outlet, wait_until
from tools.stand_ins.scripted_daemon import ScriptedDaemon


def test_the_daemons_outputs_are_those_of_decode_on_zeromq_and_on_lsl(rig, model_file, tmp_path):
    run = rig(outputs={"outputs_stream": "hand control"})
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "hand control", timeout=30)[0], recover=False)
    inlet.open_stream(30)
    run.start(1.5).drain()
    heard = run.heard.of("outputs")
    save_recording(run.amplifier.recording, session := tmp_path / "session.h5")
    run_cli(
        "decode", model_file, session, "-o", tmp_path / "spikes.csv", "--outputs", tmp_path / "outputs.csv"
    )
    with (tmp_path / "outputs.csv").open() as file:
        rows = list(csv.DictReader(file))[: len(heard)]
    assert [each["sample"] for each in heard] == [int(row["sample"]) for row in rows]
    assert [each["usable"] for each in heard] == [bool(int(row["usable"])) for row in rows]
    efforts = [each["outputs"]["effort"] for each in heard]
    assert efforts == pytest.approx([float(row["effort"]) for row in rows], abs=1e-5)
    assert len(efforts) >= 96
    assert efforts[-1] > 0.5

    assert (inlet.info(30).get_channel_labels(), inlet.info(30).nominal_srate()) == (["effort", "usable"], 64)
    samples, stamps = inlet.pull_chunk(30, max_samples=len(heard))
    assert [sample[0] for sample in samples] == pytest.approx(efforts)
    assert stamps == pytest.approx([run.amplifier.time_of(each["sample"] - 1) for each in heard], abs=0.002)


def test_outputs_that_are_not_numbers_are_sent_as_not_usable(rig, monkeypatch):
    run = rig().start()
    monkeypatch.setattr(Reader, "outputs", lambda _, sample, *__: Outputs(sample, True, {"effort": math.nan}))
    first = run.amplifier.sample + 64
    run.amplifier.play(0.2)
    run.drain()
    for message in run.heard.status, next(each for each in run.heard.of("outputs") if each["sample"] > first):
        assert (message["usable"], message["outputs"]) == (False, {"effort": 0})


def test_a_clients_outputs_are_0_when_unusable_or_stale_but_not_when_degraded():
    with closing(ScriptedDaemon(units=2)) as daemon, Client(daemon.endpoint) as client:

        def step():
            daemon.step()
            client.receive(0.02)

        assert (client.outputs, client.usable) == ({}, False)
        daemon.status["state"] = "degraded"
        wait_until(lambda: client.outputs == {"open": 0, "close": 0.4}, step)
        assert not client.trusted
        wait_until(lambda: client.outputs == {"open": 0, "close": 0}, client.poll)
        wait_until(lambda: client.usable, step)
        daemon.status["usable"] = False
        wait_until(lambda: client.status["usable"] is False, step)
        assert client.outputs == {"open": 0, "close": 0}


@pytest.mark.parametrize("language", ["python", "c"])
def test_the_examples_steer_a_hand_both_ways_and_stop_it(language, request, tmp_path):
    def follows(speed, **status):
        """Wait until it is the last speed that the example has set."""
        daemon.status |= status
        wait_until(
            lambda: (
                re.findall(r"^(?:hand )?(\S+\.\d\d|-?nan)\b", printed.read_text(), re.MULTILINE)[-1:]
                == [speed]
            ),
            lambda: (daemon.step(), time.sleep(0.02)),
        )

    with closing(ScriptedDaemon(units=0)) as daemon, (printed := tmp_path / "printed").open("w") as file:
        if language == "c":
            started = subprocess.Popen(
                [request.getfixturevalue("c_subscriber"), daemon.endpoint], stdout=file
            )
        else:
            started = child_process(EXAMPLES / "proportional_control.py", daemon.endpoint, stdout=file)
        with started as example:
            try:
                follows("0.40")
                for bad in math.nan, math.inf, "1", None:
                    follows("0.00", outputs={"open": 0.0, "close": bad})
                    follows("0.40", outputs={"open": 0.0, "close": 0.4})
                follows("0.00", usable=False)
                follows("-0.60", usable=True, outputs={"open": 0.7, "close": 0.1})
                wait_until(lambda: "0.00" in printed.read_text().rpartition("-0.60")[2])
            finally:
                example.kill()


def test_run_records_a_target_from_the_emgs_stream(rig, tmp_path):
    amplifier = Amplifier().switch_on(world.CHANNELS + 2)
    amplifier.change_rows = lambda rows: np.hstack([rows, 2 * rows[:, -1:]])
    run = rig(amplifier, outputs={"session": tmp_path / "trial.h5"}, target="grip=33").start(0.6)
    run.drain()
    run.stop()
    session = load_recording(tmp_path / "trial.h5")
    assert np.array_equal(session.emg, amplifier.recording.emg[: amplifier.sample])
    assert np.array_equal(session.targets["grip"], 2 * session.angle[:, 0])


def test_a_target_from_a_slower_stream_is_put_on_the_emgs_clock(tmp_path):
    amplifier, sensor = Amplifier().switch_on(), outlet("load cell", 2, 128, labels=["Fx", "Grip force"])
    inputs = Inputs(amplifier.name, angle_channel="32", target_stream="load cell", target="Grip force")
    with closing(Capture(inputs, tmp_path / "session.h5", False, 1.0, "")) as capture:
        wait_until(lambda: sensor.have_consumers() and "emg_silent" in capture.alerts.details, capture.step)
        while not capture.is_done:
            amplifier.play(1 / 128)
            sensor.push_sample([0, amplifier.sample - 1], amplifier.time_of(amplifier.sample - 1))
            capture.step()
    (name, values), *others = load_recording(tmp_path / "session.h5").targets.items()
    assert (name, others) == ("Grip_force", [])
    assert values[256:] == pytest.approx(np.arange(256, 2048), abs=3)
