"""Serves the live page on loopback. It is an ordinary subscriber, so it cannot slow the daemon."""

import asyncio
import re
from collections.abc import Callable
from contextlib import suppress

import zmq
from aiohttp import WSMsgType, web
from aiohttp.typedefs import Handler

from harmonica_rt.client import Client
from harmonica_rt.errors import InputError, cause_of
from harmonica_rt.guide.effort import STEADY_RANGE
from harmonica_rt.protocol import START_TOPIC
from harmonica_rt.views.history import SPAN_S, History
from harmonica_rt.views.pages import render

_FRAME_S = 0.05  # between two updates of a page
_READ_S = 0.02  # between two reads of the daemon's messages
_ASKING_S = 1.0  # for a subscription to reach the recorder
_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost)(:\d+)?", re.IGNORECASE)  # any port, for SSH tunnels
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; connect-src 'self'; img-src data:; "
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
}


async def serve(
    client: Client, endpoint: str, port: int, announce: Callable[[str], None], is_running: Callable[[], bool]
) -> None:
    """`announce` is given the page's address once it can be opened."""
    history = History(client, endpoint)
    runner = web.AppRunner(_application(history, endpoint), access_log=None, shutdown_timeout=_FRAME_S)
    await runner.setup()
    try:
        await _listen(runner, port)
        announce(f"http://127.0.0.1:{runner.addresses[0][1]}/")
        while is_running():
            history.update()
            await asyncio.sleep(_READ_S)
    finally:
        await runner.cleanup()


async def _listen(runner: web.AppRunner, port: int) -> None:
    try:
        await web.TCPSite(runner, "127.0.0.1", port).start()
    except OSError as error:
        cause = cause_of(error)
        raise InputError(f"Cannot serve on port {port}: {cause}. Choose another with --port.") from error


def _application(history: History, endpoint: str) -> web.Application:
    html = render("monitor.html", span_s=SPAN_S, steady_range=STEADY_RANGE)

    async def page(_: web.Request) -> web.Response:
        return web.Response(text=html, content_type="text/html", headers=_HEADERS)

    async def frames(request: web.Request) -> web.WebSocketResponse:
        """The page asks for each frame, so that a slow one builds up no queue."""
        socket = web.WebSocketResponse(compress=False, max_msg_size=256)
        since = 0
        await socket.prepare(request)
        with suppress(ConnectionError):
            while (asked := await socket.receive()).type is WSMsgType.TEXT:
                if asked.data == "start":
                    _ask_to_start(endpoint)
                    continue
                await asyncio.sleep(_FRAME_S)
                frame, since = history.frame(since), history.count
                await socket.send_json(frame)
        return socket

    application = web.Application(middlewares=[_refuse_other_origins])
    application.add_routes([web.get("/", page), web.get("/frames", frames)])
    return application


def _ask_to_start(endpoint: str) -> None:
    """A guided recording that waits takes this subscription for its start. A daemon ignores it."""
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
    socket.linger, socket.ipv6 = 0, "[" in endpoint
    socket.subscribe(START_TOPIC)
    socket.connect(endpoint)
    asyncio.get_running_loop().call_later(_ASKING_S, socket.close)


@web.middleware
async def _refuse_other_origins(request: web.Request, handler: Handler) -> web.StreamResponse:
    """Else any site open in the browser could read the participant's data, directly or by DNS rebinding."""
    host = request.headers.get("Host", "")
    if not _OWN_HOST.fullmatch(host) or request.headers.get("Origin", f"http://{host}") != f"http://{host}":
        raise web.HTTPForbidden(text="The monitor serves only its own page, at 127.0.0.1 or localhost.")
    return await handler(request)
