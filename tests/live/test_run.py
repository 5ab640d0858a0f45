"""`harmonica-rt run` as a process: its settings, signals, refusals and subscribers."""

import json
import signal
import subprocess
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pylsl
import pytest

from harmonica_rt.decoder import Decoder
from harmonica_rt.formats.model_file import save_model
from harmonica_rt.model import Axis
from harmonica_rt.workflows.child import ANY_PORT, await_endpoint, child_daemon, child_process
from tests.support import world
from tests.support.cli import run_cli
from tests.support.lsl import Amplifier, Listener, outlet, wait_until

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


def test_replay_run_and_listen_give_exactly_the_decoders_spikes(model, model_file, recording, recording_file):
    options = "--emg-stream", "replay", "--angle-channel", 32, "--max-lag-ms", 2000, "--exclude-units", 2
    with (
        child_daemon(model_file, *options) as (daemon, endpoint),
        child_process("-m", "harmonica_rt", "listen", endpoint, stdout=subprocess.PIPE) as listen,
    ):
        messages = [json.loads(listen.stdout.readline())]
        replay = run_cli("replay", recording_file, "--end", 1.5)
        daemon.send_signal(signal.SIGINT)
        while messages[-1].get("state") != "stopped":
            messages.append(json.loads(listen.stdout.readline()))
        assert daemon.wait() == 0
    assert "--emg-stream replay --angle-channel 32" in replay.stderr
    expected = Decoder(model.without([2])).push(recording.emg[:3072], recording.angle[:3072])
    spikes = [message for message in messages if message["topic"] == "spikes"]
    assert [unit for each in spikes for unit in each["units"]] == expected.units.tolist()
    assert [sample for each in spikes for sample in each["samples"]] == expected.samples.tolist()
    assert [each["seq"] for each in spikes] == list(range(len(spikes)))
    described = next(message for message in messages if message["topic"] == "model")
    assert (described["units"], described["angle_unit"]) == ([0, 1, 3], "deg")
    assert described["angle_ranges"] == [pytest.approx([-40, 40], abs=0.1)]


def test_a_suspended_daemon_drops_its_backlog_and_sighup_reloads_only_a_good_model(model, tmp_path):
    path, amplifier = tmp_path / "rig.model.h5", Amplifier().switch_on()
    save_model(model, path)
    settings = tmp_path / "rig.toml"
    settings.write_text(
        f'model = "rig.model.h5"\nemg-stream = "{amplifier.name}"\nangle_channel = 32\n'
        'max-lag-ms = 300\npublish = "overridden"\n'
    )
    with (
        child_process("-m", "harmonica_rt", "run", "--config", settings, "--publish", ANY_PORT) as daemon,
        closing(Listener(await_endpoint(daemon))) as heard,
    ):
        amplifier.await_reader()
        with amplifier.playing():
            wait_until(lambda: len(heard.train(0)) and len(heard.train(3)))
            daemon.send_signal(signal.SIGSTOP)
            time.sleep(1.2)
            assert heard.client.state == "lost"
            daemon.send_signal(signal.SIGCONT)
            wait_until(lambda: "behind" in heard.reasons_seen and heard.status["state"] == "running")
            assert heard.status["counters"]["dropped_samples"] > 0.6 * world.RATE_HZ
            assert max(each["sent"] - each["now"] for each in heard.of("spikes")) < 0.6

            for spoil, words in [
                (lambda: path.write_text("not a model"), "not a whole model"),
                (lambda: save_model(replace(model, rate_hz=4096.0), path, overwrite=True), "another rate"),
            ]:
                spoil()
                daemon.send_signal(signal.SIGHUP)
                wait_until(lambda words=words: words in "".join(heard.status["details"]))
            wait_until(
                lambda: (heard.status["state"], heard.status["reasons"]) == ("running", ["reload_failed"])
            )

            save_model(model.without([0, 1]), path, overwrite=True)
            daemon.send_signal(signal.SIGHUP)
            wait_until(lambda: heard.status["revision"] == 1 and not heard.status["reasons"])
            reloaded_at = amplifier.sample
            wait_until(lambda: heard.train(3).max() > reloaded_at + 500)
        daemon.terminate()
        assert daemon.wait() == 0
        wait_until(lambda: heard.status["state"] == "stopped")
    assert heard.client.model["units"] == [2, 3]
    assert heard.train(0).max() < reloaded_at
    assert np.abs(amplifier.true_spikes(3) - heard.train(3).max()).min() <= 4
    assert (heard.client.missed, heard.client.restarts) == (0, 0)


def test_what_cannot_work_is_refused_at_the_start_with_its_mend(model, model_file, tmp_path):
    timed, settings = tmp_path / "timed.h5", tmp_path / "rig.toml"
    save_model(replace(model, axes=(Axis("time", 0, 0.0, 10.0, model.axes[0].points),)), timed)
    settings.write_text('emg-steam = "EMG"')
    slow = outlet("slow", 33, 2000)
    for arguments, words in [
        ((timed,), "--conditioning angle or none"),
        ((model_file,), "Give --angle-stream or --angle-channel"),
        ((model_file, "--config", settings), "'emg-steam', which is unknown"),
        ((model_file, "--angle-channel", 32), "Set the amplifier to 2048 Hz"),
    ]:
        result = run_cli("run", *arguments, "--emg-stream", "slow", "--publish", ANY_PORT, timeout=60)
        assert result.returncode == 2
        assert result.stderr.count(words) == 1
    assert not slow.have_consumers()


def test_the_mirror_carries_the_same_spikes_into_lsl(rig):
    run = rig(outputs={"mirror": "mirrored spikes"})
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "mirrored spikes", timeout=30)[0], recover=False)
    inlet.open_stream(30)
    run.start().drain()
    spikes = run.heard.of("spikes")
    rows, stamps = inlet.pull_chunk(30, max_samples=sum(len(each["units"]) for each in spikes))
    assert [row[0] for row in rows] == [unit for each in spikes for unit in each["units"]]
    assert stamps == [time_s for each in spikes for time_s in each["times"]]


def lines_until(process, condition):
    lines = [process.stdout.readline()]
    while not condition(lines[-1]):
        assert lines[-1], "it ended"
        assert len(lines) < 3000
        lines.append(process.stdout.readline())
    return lines


def test_the_python_example_drives_the_motor_and_stops_it_with_the_daemon(rig):
    run = rig().start()
    with child_process(
        EXAMPLES / "proportional_control.py", run.daemon.endpoint, stdout=subprocess.PIPE
    ) as example:
        with run.amplifier.playing():
            lines_until(example, lambda line: line and float(line.split()[0]) > 0.4)
        run.stop()
        assert lines_until(example, lambda line: "stopped" in line or "0.00 lost" in line)[-1].startswith(
            "0.00"
        )


def test_the_c_example_prints_spikes_and_notices_silence(rig, c_subscriber):
    run = rig().start()
    with subprocess.Popen([c_subscriber, run.daemon.endpoint], stdout=subprocess.PIPE, text=True) as example:
        try:
            with run.amplifier.playing():
                line = lines_until(example, lambda line: line.startswith("unit 3"))[-1]
            run.stop()
            lines_until(example, lambda line: line.startswith("not trusted"))
        finally:
            example.kill()
    true_times = run.amplifier.time_of(run.amplifier.true_spikes(3))
    assert np.abs(true_times - float(line.split()[-1])).min() < 0.002
