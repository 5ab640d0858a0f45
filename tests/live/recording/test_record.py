"""`streams`, `record` and `run --record`."""

import csv
import resource
import shutil
import subprocess
import tomllib
from configparser import ConfigParser
from contextlib import closing
from pathlib import Path, PurePosixPath

import h5py
import numpy as np
import pytest

from harmonica_rt import InputError, load_recording, save_recording
from harmonica_rt.guide.guide import Guide
from harmonica_rt.guide.steps import Steps
from harmonica_rt.live.streams.layout import Inputs
from harmonica_rt.workflows.capture import Capture
from harmonica_rt.workflows.child import ANY_PORT, child_process
from tests.support import world
from tests.support.cli import run_cli
from tests.support.lsl import Amplifier, outlet, wait_until

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"


def recorder(amplifier, path, *arguments, **options):
    source = "--emg-stream", amplifier.name, "--angle-channel", 32
    return child_process("-m", "harmonica_rt", "record", path, *source, *arguments, **options)


def test_streams_lists_what_is_on_lsl_as_plain_text():
    kept = outlet("[bold]grid", 2, labels=["left", "right"], unit="mV"), outlet("cues", 1, 0, form="string")
    rows = {line.split()[0]: line for line in run_cli("streams", "--seconds", 0.5).stdout.splitlines()}
    assert all(words in rows["[bold]grid"] for words in ("2048", "mV", "left, right"))
    assert all(words in rows["cues"] for words in ("1 text", "irregular"))
    assert not any(each.have_consumers() for each in kept)


def test_a_session_holds_the_samples_with_gaps_as_nan_and_a_late_angle_aligned(tmp_path):
    labels = tuple(f"Biceps - AUX 3 (Channel 1->1) - GRµ ({n})" for n in range(world.CHANNELS))
    amplifier = Amplifier(separate_angle=True, angle_unit="deg").switch_on(labels=labels, unit="mV")
    amplifier.angle_delay, path = 160, tmp_path / "session.h5"
    inputs = Inputs(amplifier.name, angle_stream=amplifier.angle_name)
    with closing(Capture(inputs, path, False, 1.0, "")) as capture:
        wait_until(lambda: list(capture.alerts.details) == ["emg_silent"], capture.step)
        amplifier.play(0.5)
        amplifier.lose(100)
        amplifier.play(0.6)
        wait_until(lambda: capture.is_done, capture.step)
    session, expected = load_recording(path), amplifier.recording.emg[:2048].copy()
    expected[1024:1124] = np.nan
    assert np.array_equal(session.emg, expected, equal_nan=True)
    arrived = np.isfinite(expected[:, 0])
    assert session.angle[arrived] == pytest.approx(amplifier.recording.angle[:2048][arrived], abs=0.15)
    assert (session.rate_hz, session.labels, session.emg_unit, session.angle_unit) == (
        2048,
        labels,
        "mV",
        "deg",
    )
    assert capture.lost_samples == 100
    assert "| 40 deg" in capture.coverage_lines()[0]


def test_ctrl_c_ends_a_recording_and_nothing_is_replaced_unasked(tmp_path):
    amplifier, path = Amplifier().switch_on(), tmp_path / "session.h5"
    with recorder(amplifier, path, stdout=subprocess.PIPE) as process:
        amplifier.await_reader()
        wait_until(path.exists, lambda: amplifier.play(0.1))
        process.send_signal(2)
        assert process.wait() == 0
        assert "32 channels at 2048 Hz, with 0 samples lost" in process.stdout.read()
    before = path.read_bytes()
    assert run_cli("record", path, "--emg-stream", amplifier.name).returncode == 2
    assert path.read_bytes() == before


def test_after_kill_9_all_but_the_last_second_opens(tmp_path):
    amplifier, path = Amplifier().switch_on(), tmp_path / "session.h5"
    with recorder(amplifier, path) as process:
        amplifier.await_reader()
        amplifier.play(2.0)
        process.kill()
    with h5py.File(path) as file:  # any reader will do
        emg = file["emg"][:]
    assert len(emg) >= amplifier.sample - world.RATE_HZ
    assert np.array_equal(emg, amplifier.recording.emg[: len(emg)])


def test_a_full_disk_gets_one_message_and_what_was_saved_opens(tmp_path):
    amplifier, path, limit = Amplifier().switch_on(), tmp_path / "session.h5", 300_000
    with recorder(amplifier, path) as process:
        amplifier.await_reader()
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (limit, limit))
        wait_until(path.exists, lambda: amplifier.play(0.05))
        wait_until(lambda: process.poll() is not None, lambda: amplifier.play(0.05))
        assert process.returncode == 2
        assert "s are saved. Free some space" in process.stderr.read()
    emg = load_recording(path).emg
    assert limit - emg.nbytes < world.RATE_HZ * emg[0].nbytes
    assert np.array_equal(emg, amplifier.recording.emg[: len(emg)])


def test_run_records_its_input_and_the_spikes_that_it_published(rig, tmp_path):
    run = rig(outputs={"session": tmp_path / "trial.h5"}).start(0.6)
    run.drain()
    run.stop()
    session, played = load_recording(tmp_path / "trial.h5"), slice(run.amplifier.sample)
    assert np.array_equal(session.emg, run.amplifier.recording.emg[played])
    assert np.array_equal(session.angle, run.amplifier.recording.angle[played])
    with (tmp_path / "trial.spikes.csv").open() as file:
        saved = [int(row["sample"]) for row in csv.DictReader(file) if row["unit"] == "3"]
    assert saved == run.heard.train(3).tolist() != []


def test_a_recording_that_fails_leaves_the_daemon_running(rig, tmp_path):
    (folder := tmp_path / "unplugged").mkdir()
    run = rig(outputs={"session": folder / "trial.h5"})
    shutil.rmtree(folder)
    run.start().wait_for("running", "recording_failed")
    run.assert_recovers()


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_second_recording_on_one_path_is_refused_even_before_the_first_has_a_sample(tmp_path, overwrite):
    with (
        closing(Capture(Inputs("absent"), tmp_path / "session.h5", overwrite, None, "")),
        pytest.raises(InputError, match="Another command is writing"),
    ):
        Capture(Inputs("absent"), tmp_path / "session.h5", overwrite, None, "")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("seconds", "steps", "is_replaced"),
    [(0.1, None, True), (None, None, True), (60.0, None, False), (None, Steps(), False)],
)
def test_only_a_recording_that_is_complete_takes_the_name_of_an_earlier_one(
    tmp_path, recording, monkeypatch, seconds, steps, is_replaced
):
    monkeypatch.setattr("harmonica_rt.guide.guide.COUNTDOWN_S", 0.1)
    save_recording(recording, path := tmp_path / "session.h5")
    amplifier, earlier = Amplifier().switch_on(), path.read_bytes()
    inputs = Inputs(amplifier.name, angle_channel="32")
    with (
        closing(Capture(inputs, path, True, seconds, "", steps and Guide(steps))) as capture,
        amplifier.playing(),
    ):
        wait_until(lambda: capture.duration_s >= 0.1, capture.step)
        assert path.read_bytes() == earlier
    old, new = ("session.old-1.h5", "session.h5") if is_replaced else ("session.h5", "session.new-1.h5")
    assert (tmp_path / old).read_bytes() == earlier
    assert len(load_recording(tmp_path / new).emg) == capture.samples


def test_the_example_service_restarts_after_a_crash_with_both_recordings_whole(tmp_path, model_file):
    settings = tomllib.loads((EXAMPLES / "rig.toml").read_text())
    shutil.copy(EXAMPLES / "rig.toml", tmp_path)
    shutil.copy(model_file, tmp_path / settings["model"])
    amplifier, session = Amplifier(separate_angle=True).switch_on(), tmp_path / settings["record"]
    streams = "--emg-stream", amplifier.name, "--angle-stream", amplifier.angle_name, "--channels", "0-31"
    command = "-m", "harmonica_rt", "run", "--config", tmp_path / "rig.toml", *streams, "--publish", ANY_PORT

    def run_until_saved(spikes, end):
        with child_process(*command) as daemon:
            wait_until(
                lambda: daemon.poll() or (spikes.exists() and spikes.read_text().count("\n") > 1),
                lambda: amplifier.play(0.05),
            )
            end(daemon)
            return daemon.wait()

    assert run_until_saved(tmp_path / "trial.spikes.csv", subprocess.Popen.kill) == -9
    crashed = [path.read_bytes() for path in (session, tmp_path / "trial.spikes.csv")]
    assert run_until_saved(tmp_path / "trial.new-1.spikes.csv", subprocess.Popen.terminate) == 0
    assert [(tmp_path / f"trial.old-1.{ending}").read_bytes() for ending in ("h5", "spikes.csv")] == crashed
    for path in session, tmp_path / "trial.old-1.h5":
        assert np.isfinite(load_recording(path).emg).any()


def test_the_example_service_may_write_beside_its_settings_and_does_not_retry_a_refusal():
    unit = ConfigParser(interpolation=None)
    unit.read(EXAMPLES / "harmonica-rt.service")
    settings = PurePosixPath(unit["Service"]["ExecStart"].split("--config ")[1])
    assert settings.parent == PurePosixPath("/var/lib", unit["Service"]["StateDirectory"])
    assert unit["Service"]["RestartPreventExitStatus"] == "2"
