"""What Windows does otherwise, forced on any system."""

import errno
import os
import signal
import subprocess
import sys
from contextlib import closing, nullcontext
from pathlib import Path

import pytest

from harmonica_rt import InputError, Recording, load_model, save_model, save_recording
from harmonica_rt.views.quoting import quoted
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
# Windows calls a console's handler in a thread of its own, and ends the process when it returns.
CLOSING = """
import ctypes, os, sys, threading, types
import harmonica_rt.live.daemon
def close_window(handler):
    sys.stdin.readline()
    handler(2)
    os._exit(0)
def register(handler, _):
    threading.Thread(target=close_window, args=[handler], daemon=True).start()
ctypes.windll = types.SimpleNamespace(kernel32=types.SimpleNamespace(SetConsoleCtrlHandler=register))
from harmonica_rt.cli.app import main
main()
"""


def test_a_console_that_closes_waits_for_the_last_status_and_the_adapted_model(sitting, tmp_path):
    save_model(sitting.model, tmp_path / "model.h5")
    options = "--emg-stream", "none", "--angle-channel", 32, "--publish", ANY_PORT
    command = "-c", CLOSING, "run", "model.h5", *options, "--adapt", "--save-adapted", "adapted.h5"
    with (
        child_process(*command, cwd=tmp_path, stdin=subprocess.PIPE) as daemon,
        closing(Listener(await_endpoint(daemon))) as heard,
    ):
        wait_until(lambda: heard.status["state"] == "waiting")
        daemon.communicate("\n")
        wait_until(lambda: heard.status["state"] == "stopped")
    assert len(load_model(tmp_path / "adapted.h5").units) == len(sitting.model.units)


@pytest.mark.parametrize("refusals", [1, 100])
def test_a_model_that_cannot_replace_an_open_file_is_tried_again_and_then_kept(
    model, tmp_path, monkeypatch, refusals
):
    (path := tmp_path / "a.model.h5").write_text("open elsewhere")
    answers, move = iter(range(refusals, -1, -1)), Path.replace

    def refuse(source, target):
        if target == path and next(answers):
            raise PermissionError(errno.EACCES, "Access is denied")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", refuse)
    written = path if refusals == 1 else tmp_path / f"kept-{os.getpid()}.a.model.h5"
    with (
        nullcontext() if refusals == 1 else pytest.raises(InputError, match=f"open.*kept as .*{written.name}")
    ):
        save_model(model, path, overwrite=True)
    assert (len(load_model(written).units), set(tmp_path.iterdir())) == (4, {path, written})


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
