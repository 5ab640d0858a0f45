"""What Windows does otherwise, forced on any system."""

import os
import signal
import subprocess
import sys
from contextlib import closing

import pytest

from harmonica_rt import Recording, save_recording
from harmonica_rt.quoting import quoted
from harmonica_rt.workflows.child import ANY_PORT, await_endpoint, child_process
from tests.support.cli import run_cli
from tests.support.lsl import Amplifier, Listener, wait_until

# typer asks os.name, and pathlib must not hear of it.
EXPANDING = """
import os, sys, types, typer.core
typer.core.os = types.SimpleNamespace(**{**vars(os), "name": "nt"})
from harmonica_rt.cli.app import main
main()
"""
# The Proactor loop of Windows lacks add_reader, and only Windows has SIGBREAK.
PROACTOR = """
import asyncio, signal
def lacking(*_): raise NotImplementedError
asyncio.SelectorEventLoop.add_reader = lacking
signal.SIGBREAK = signal.SIGUSR2
from harmonica_rt.cli.app import main
main()
"""


def test_a_channel_pattern_does_not_become_file_names(recording, tmp_path):
    labels = tuple(f"{muscle}{n}" for muscle in ("Biceps", "Triceps") for n in range(16))
    save_recording(Recording(recording.emg, 2048, labels=labels), tmp_path / "Biceps.h5")
    command = sys.executable, "-c", EXPANDING, "info", "Biceps.h5", "--channels", "Biceps*"
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert "EMG: 16 channels" in done.stdout, done.stderr


def test_a_pattern_of_recordings_is_expanded_without_a_shell(tmp_path):
    for name in "ab":
        (tmp_path / f"{name}.h5").write_text("no recording")
    done = run_cli("calibrate", "*.h5", cwd=tmp_path)
    assert (done.returncode, "a.h5" in done.stdout, "b.h5" in done.stdout) == (2, True, True)


def test_output_survives_a_cp1252_pipe(tmp_path):
    amplifier, environment = Amplifier().switch_on(), os.environ | {"PYTHONIOENCODING": "cp1252"}
    with amplifier.playing():
        options = "--emg-stream", amplifier.name, "--angle-channel", 32, "--seconds", 0.5
        done = run_cli("record", tmp_path / "筋.h5", *options, env=environment, encoding="cp1252")
    assert (done.returncode, "thinnest part" in done.stdout) == (0, True)


@pytest.mark.skipif(os.name != "posix", reason="it borrows a signal")
def test_curve_needs_no_event_loop_and_ctrl_break_stops_with_a_last_status(model_file, tmp_path):
    for name in "daemon", "arm":
        run_cli("keys", tmp_path / name)
    options = "--emg-stream", "none", "--angle-channel", 32, "--publish", ANY_PORT
    access = "--key", tmp_path / "daemon.key_secret", "--allow", tmp_path / "arm.key"
    keys = {"key": tmp_path / "arm.key_secret", "server_key": tmp_path / "daemon.key"}
    with (
        child_process("-c", PROACTOR, "run", model_file, *options, *access) as daemon,
        closing(Listener(await_endpoint(daemon), **keys)) as heard,
    ):
        wait_until(lambda: heard.status["state"] == "waiting")
        daemon.send_signal(signal.SIGUSR2)
        wait_until(lambda: heard.status["state"] == "stopped")
        assert daemon.wait() == 0


@pytest.mark.parametrize(
    ("word", "written"), [("a.h5", "a.h5"), ("Lab's EMG", '"Lab\'s EMG"'), ("a&b", '"a&b"')]
)
def test_words_to_copy_are_quoted_as_all_shells_take_them(word, written):
    assert quoted(word) == written
