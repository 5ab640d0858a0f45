"""A network namespace with only loopback, whose link a benchmark may take down."""

import os
import subprocess
import sys
from pathlib import Path

_OUTER = "HARMONICA_OUTER_NETWORK"


def enter(module: str) -> bool:
    """Starts the module again inside one. False where none can be made."""
    if sys.platform != "linux":
        return False
    present = str(Path("/proc/self/ns/net").readlink())
    if os.environ.get(_OUTER, present) != present:
        set_link(is_up=True)
        Path("/proc/sys/net/ipv4/tcp_retries2").write_text("2")  # a sender gives up soon, as on Windows
        return True
    if not subprocess.run("unshare -r -n ip link set lo up", shell=True, capture_output=True).returncode:
        command = ["unshare", "-r", "-n", sys.executable, "-m", module, *sys.argv[1:]]
        os.execvpe(command[0], command, os.environ | {_OUTER: present})
    return False


def set_link(is_up: bool) -> None:
    """Only after `enter` has said True."""
    subprocess.run(["ip", "link", "set", "lo", "up" if is_up else "down"], check=True)
