"""Reloading without a signal, and stopping when nobody can see the daemon."""

import os
import subprocess
from contextlib import closing

import pytest

from harmonica_rt import save_model
from harmonica_rt.workflows.child import ANY_PORT, await_endpoint, child_daemon, child_process
from tests.support.lsl import Listener, wait_until

STREAMS = "--emg-stream", "none", "--angle-channel", 32
REDIRECTED = """
import fcntl, signal, sys, termios
from harmonica_rt.cli.watching import TerminalWatcher
signal.signal(signal.SIGHUP, signal.SIG_IGN)
fcntl.ioctl(int(sys.argv[1]), termios.TIOCSCTTY, 0)
bound, free = TerminalWatcher(watch_controlling=True), TerminalWatcher(watch_controlling=False)
watchers = {"bound": bound, "free": free}
for _ in range(2):
    print([name for name, watcher in watchers.items() if watcher.has_closed()], flush=True)
    sys.stdin.readline()
"""


def test_watch_loads_a_replaced_model_and_never_a_half_written_one(model, tmp_path):
    save_model(model, path := tmp_path / "model.h5")
    save_model(model.without([0, 1]), smaller := tmp_path / "smaller.h5")
    content = smaller.read_bytes()
    with child_daemon(path, *STREAMS, "--watch") as (_, endpoint), closing(Listener(endpoint)) as heard:
        save_model(model.without([0]), path, overwrite=True)
        wait_until(lambda: heard.status.get("units") == [1, 2, 3])
        with path.open("wb", buffering=0) as copy:
            copy.write(content[: len(content) // 2])
            wait_until(lambda: "reload_failed" in heard.status["reasons"])
            assert heard.status["units"] == [1, 2, 3]
            copy.write(content[len(content) // 2 :])
        wait_until(lambda: heard.status["units"] == [2, 3])
        assert (heard.status["revision"], heard.status["reasons"]) == (2, ["emg_absent"])


def test_watch_tries_a_locked_model_again(model, tmp_path):
    fcntl = pytest.importorskip("fcntl")
    save_model(model, path := tmp_path / "model.h5")
    save_model(model.without([0]), smaller := tmp_path / "smaller.h5")
    with child_daemon(path, *STREAMS, "--watch") as (_, endpoint), closing(Listener(endpoint)) as heard:
        with smaller.open("rb") as held:
            fcntl.flock(held, fcntl.LOCK_EX)
            smaller.replace(path)
            wait_until(lambda: "close any program" in " ".join(heard.status.get("details", ())))
        wait_until(lambda: heard.status["units"] == [1, 2, 3])


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_daemon_whose_terminal_closes_stops_with_a_last_status(model_file):
    window, terminal = os.openpty()
    command = "-m", "harmonica_rt", "run", model_file, *STREAMS, "--publish", ANY_PORT
    with (
        child_process(*command, stdin=terminal, stdout=subprocess.DEVNULL) as daemon,
        closing(Listener(await_endpoint(daemon))) as heard,
    ):
        wait_until(lambda: heard.status["state"] == "waiting")
        os.close(terminal)
        os.close(window)
        wait_until(lambda: heard.status["state"] == "stopped")
        assert daemon.wait() == 0


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_that_closes_is_noticed_with_all_streams_redirected():
    window, terminal = os.openpty()
    streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "pass_fds": [terminal]}
    with child_process("-c", REDIRECTED, terminal, start_new_session=True, **streams) as child:
        assert child.stdout.readline() == "[]\n"
        os.close(terminal)
        os.close(window)
        assert child.communicate("\n")[0] == "['bound']\n"
