"""The daemon's socket, and who may read it."""

import asyncio
import ipaddress
import math
import socket
import sys
import threading
import uuid
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
import zmq
from zmq.auth import Authenticator

from harmonica_rt.client import read_keys
from harmonica_rt.errors import InputError
from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.protocol import DEFAULT_ENDPOINT, VERSION

_MORE = int(zmq.SNDMORE)  # the enum is slow
_ZAP_DOMAIN = "harmonica-rt"  # ZeroMQ need not consult the list of clients for a socket without one
_LINGER_MS = 200  # for the last message
_MAX_INBOUND_BYTES = 4096  # subscribers send only subscriptions and handshakes
_MAX_SUBSCRIPTIONS = 100  # read per call, so that a flood cannot hold up the loop


@dataclass(frozen=True)
class Access:
    key: Path | None = None  # the daemon's .key_secret file
    allowed: tuple[Path, ...] = ()  # clients' .key files
    insecure: bool = False


class Publisher:
    """Sending never waits: a subscriber whose queue is full loses its own messages."""

    def __init__(self, endpoint: str, access: Access) -> None:
        _check_exposure(endpoint, access)
        self.sent: Counter[bytes] = Counter()
        self._run = uuid.uuid4().hex[:16]
        self._pack = msgpack.Packer().pack
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._socket.linger = _LINGER_MS
        self._socket.maxmsgsize = _MAX_INBOUND_BYTES
        self._socket.xpub_verbose = True
        self._socket.ipv6 = "[" in endpoint
        try:
            if access.key:
                self._require_keys(access.key, access.allowed)
            self._bind(endpoint)
        except InputError:
            self.close()
            raise
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def send(self, topic: bytes, body: dict[str, Any]) -> None:
        body.update(v=VERSION, run=self._run, seq=self.sent[topic], sent=now_s())
        self._socket.send(topic, _MORE)
        self._socket.send(self._pack(_nil_for_nan(body)))
        self.sent[topic] += 1

    def has_newcomers(self, topic: bytes = b"") -> bool:
        """Whether anyone has subscribed since the last call, to that topic if one is given."""
        found = False
        for _ in range(_MAX_SUBSCRIPTIONS):
            if not self._socket.poll(0):
                break
            found |= self._socket.recv().startswith(b"\x01" + topic)
        return found

    def close(self) -> None:
        self._socket.close()
        self._context.term()

    def _require_keys(self, key: Path, allowed: tuple[Path, ...]) -> None:
        self._socket.curve_publickey, self._socket.curve_secretkey = read_keys(key, secret=True)
        self._socket.curve_server = True
        self._socket.zap_domain = _ZAP_DOMAIN.encode()
        gate = Authenticator(self._context)  # CURVE alone admits whoever knows the daemon's public key
        gate.certs[_ZAP_DOMAIN] = {read_keys(path, secret=False)[0]: True for path in allowed}
        gate.start()
        threading.Thread(target=asyncio.run, args=[_answer(gate)], name="gate", daemon=True).start()

    def _bind(self, endpoint: str) -> None:
        if endpoint.startswith("ipc://") and _is_taken(Path(endpoint.removeprefix("ipc://"))):
            raise InputError(f"Cannot publish on {endpoint}: the path is in use. Choose another --publish.")
        try:
            self._socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        except zmq.ZMQError as error:
            raise InputError(
                f"Cannot publish on {endpoint}: {zmq.strerror(error.errno or 0)}. Stop what holds it, or "
                f"give --publish another address like {DEFAULT_ENDPOINT}."
            ) from error


async def _answer(gate: Authenticator) -> None:
    """Until the context ends. pyzmq's own thread for this needs an event loop that Windows lacks."""
    with gate.zap_socket as requests, suppress(zmq.ContextTerminated):
        while True:
            await gate.handle_zap_message(requests.recv_multipart())


def _nil_for_nan(value: Any) -> Any:
    """And for infinity. A controller could take either for a value, and JSON has neither."""
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, list | tuple):
        return [*map(_nil_for_nan, value)]
    return {key: _nil_for_nan(value[key]) for key in value} if isinstance(value, dict) else value


def _check_exposure(endpoint: str, access: Access) -> None:
    if not endpoint.startswith(("tcp://", "ipc://")):
        raise InputError(f"Cannot publish on {endpoint!r}. Give an address like {DEFAULT_ENDPOINT}.")
    if bool(access.key) != bool(access.allowed):
        raise InputError("CURVE needs the daemon's key and a list of clients. Give both --key and --allow.")
    if not (access.key or access.insecure or _is_local(endpoint)):
        raise InputError(
            f"Other machines could read {endpoint}. Give --key and --allow (`harmonica-rt keys` makes keys), "
            "or pass --insecure."
        )


def _is_local(endpoint: str) -> bool:
    host = endpoint.removeprefix("tcp://").rpartition(":")[0].strip("[]")
    try:
        return endpoint.startswith("ipc://") or host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _is_taken(path: Path) -> bool:
    """ZeroMQ would silently replace a file, or another daemon's socket."""
    if sys.platform == "win32" or not path.is_socket():
        return path.exists()
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(0.5)
        return probe.connect_ex(str(path)) == 0
