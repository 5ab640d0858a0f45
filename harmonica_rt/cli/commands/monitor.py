from typing import Annotated

from typer import Option

from harmonica_rt.cli import live_options as live
from harmonica_rt.cli.console import messages
from harmonica_rt.protocol import DEFAULT_ENDPOINT


def monitor(
    endpoint: live.Endpoint = DEFAULT_ENDPOINT,
    port: Annotated[
        int, Option(min=0, max=65535, help="Of the page, on loopback. 0 is any free one.")
    ] = 8555,
    browser: Annotated[bool, Option(help="Open the page, where there is a screen.")] = True,
    key: live.ClientKey = None,
    server_key: live.ServerKey = None,
) -> None:
    """Serve a live page that shows whether decoding is still working."""
    import asyncio

    from harmonica_rt.cli.browser import open_page
    from harmonica_rt.client import Client
    from harmonica_rt.views.daemon_state import SCREEN_WATCHDOG_S
    from harmonica_rt.views.monitor import serve

    def announce(address: str) -> None:
        messages.print(f"Publishing a live page of {endpoint}, for this machine only, at {address}")
        if browser:
            open_page(address)

    stopped = live.stop_event()
    with Client(endpoint, key=key, server_key=server_key, watchdog_s=SCREEN_WATCHDOG_S) as client:
        asyncio.run(serve(client, endpoint, port, announce, lambda: not stopped.is_set()))
