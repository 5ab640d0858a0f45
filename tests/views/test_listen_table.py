import os
import re
import select
import subprocess
from contextlib import closing

import pytest

from tests.support.cli import COMMAND
from tests.support.lsl import wait_until
from tools.stand_ins.scripted_daemon import ScriptedDaemon

pty = pytest.importorskip("pty", reason="needs a POSIX terminal")


def test_on_a_terminal_64_units_fit_and_a_silent_daemon_leaves_no_figures():
    (near, far), shown = pty.openpty(), bytearray()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "80", "LINES": "24"}

    def last_screen():
        """The latest one that has been drawn whole."""
        while select.select([near], [], [], 0.05)[0]:
            shown.extend(os.read(near, 1 << 16))
        screens = ["", "", *shown.decode(errors="replace").split("\r\x1b[2K")]
        return re.sub(r"\x1b\[[\d;?]*[A-Za-z]", "", screens[-2])

    with (
        closing(ScriptedDaemon(units=64)) as daemon,
        subprocess.Popen(
            [*COMMAND, "listen", daemon.endpoint, "--seconds", "120"], stdout=far, env=environment
        ) as listen,
    ):
        daemon.status |= {
            "state": "degraded",
            "details": ["[bold]Stream\x1b]0;x\x07"],
            "bad_channels": [4, 5, 6],
            "set_aside": [8, 9, 20],
        }
        screen = wait_until(lambda: daemon.step() or ("DEGRADED" in (text := last_screen()) and text))
        lost = wait_until(lambda: "fallen silent" in (text := last_screen()) and text)
        listen.terminate()
    os.close(near), os.close(far)
    assert sorted(map(int, re.findall(r"(\d+) +0\.90 +\d+\.\d", screen))) == list(range(64))
    assert len(screen.splitlines()) <= 24
    assert "bad channels: 4-6" in screen
    assert re.search(r"drive +0\.62 +filters following, moved 25% +set aside: 8-9,20", screen)
    assert "[bold]Stream" in screen
    assert b"\x1b]" not in shown
    assert ("LOST" in lost, "0.90" in lost, listen.returncode) == (True, False, 0)
