import json
import math
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated

from typer import Option

from harmonica_rt.cli import live_options as live
from harmonica_rt.cli.console import messages, results
from harmonica_rt.protocol import DEFAULT_ENDPOINT

if TYPE_CHECKING:
    from harmonica_rt.client import Client


def listen(
    endpoint: live.Endpoint = DEFAULT_ENDPOINT,
    seconds: Annotated[float | None, Option(min=0, help="Stop after this long.")] = None,
    key: live.ClientKey = None,
    server_key: live.ServerKey = None,
) -> None:
    """Show what a controller would get: a live table on a terminal, and lines of JSON when piped."""
    from harmonica_rt.client import Client
    from harmonica_rt.views.daemon_state import SCREEN_WATCHDOG_S
    from harmonica_rt.views.table import show_table

    stopped = live.stop_event()
    end_s = math.inf if seconds is None else time.monotonic() + seconds

    def is_running() -> bool:
        return not stopped.is_set() and time.monotonic() < end_s

    with Client(endpoint, key=key, server_key=server_key, watchdog_s=SCREEN_WATCHDOG_S) as client:
        if sys.stdout.isatty() and results.is_interactive:  # FORCE_COLOR makes a pipe look like a terminal
            show_table(client, endpoint, results, is_running)
        else:
            _print_lines(client, endpoint, is_running)


def _print_lines(client: "Client", endpoint: str, is_running: Callable[[], bool]) -> None:
    """One line of JSON per message. Silence is reported on stderr."""
    received_s = time.monotonic()
    while is_running():
        for topic, body in client.receive(0.1):
            print(json.dumps({"topic": topic, **body}, default=repr), flush=True)
            received_s = time.monotonic()
        if time.monotonic() - received_s > 1:
            messages.print(f"Nothing comes from {endpoint}. Is `harmonica-rt run` publishing there?")
            received_s = math.inf
