"""An LSL of its own for the demo, the benchmarks and the tests, which then meet no stream of a real rig."""

import os
import random
import socket
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pylsl

from harmonica_rt.errors import InputError
from harmonica_rt.workflows.lsl_scope import CONFIG_VARIABLE, machine_config

_PRIVATE_PORT_COUNT = 128  # a closed outlet blocks its port for a minute


@contextmanager
def private_lsl() -> Iterator[None]:
    """Keep this process and its children to unused ports and a session of their own, on this machine."""
    port, claim = _claim_ports()
    before = os.environ.get(CONFIG_VARIABLE)
    with claim, tempfile.TemporaryDirectory() as folder:
        config = machine_config(port, _PRIVATE_PORT_COUNT, Path(folder).name)
        pylsl.set_config_content(config)
        path = Path(folder, "lsl_api.cfg")
        path.write_text(config)
        os.environ[CONFIG_VARIABLE] = str(path)
        try:
            yield
        finally:
            del os.environ[CONFIG_VARIABLE]
            if before is not None:
                os.environ[CONFIG_VARIABLE] = before


def _claim_ports() -> tuple[int, socket.socket]:
    """A block of ports that nothing uses, and a socket that reserves it against other processes."""
    span = _PRIVATE_PORT_COUNT + 2
    starts = range(20_000, 27_000, span)  # below the ports that systems hand out
    for start in random.SystemRandom().sample(starts, len(starts)):
        try:
            with ExitStack() as probes:
                for port in range(start + 1, start + span):
                    probes.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
            return start + 1, socket.create_server(("127.0.0.1", start))
        except OSError:
            continue
    raise InputError("No block of ports from 20000 to 27000 is free for LSL. Close what holds them.")
