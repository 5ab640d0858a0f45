"""The daemon's socket, and who may read it."""

import ipaddress
import socket
import sys
import uuid
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
import zmq

from harmonica_rt.client import read_keys
from harmonica_rt.errors import InputError
from harmonica_rt.live.publishing.gate import admit_only
from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.protocol import DEFAULT_ENDPOINT, VERSION

_MORE = int(zmq.SNDMORE)  # the enum is slow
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
        self._socket.send(self._pack(body))
        self.sent[topic] += 1

    def has_newcomers(self) -> bool:
        """Whether anyone has subscribed since the last call."""
        found = False
        for _ in range(_MAX_SUBSCRIPTIONS):
            if not self._socket.poll(0):
                break
            found |= self._socket.recv().startswith(b"\x01")
        return found

    def close(self) -> None:
        self._socket.close()
        self._context.term()

    def _require_keys(self, key: Path, allowed: tuple[Path, ...]) -> None:
        self._socket.curve_publickey, self._socket.curve_secretkey = read_keys(key, secret=True)
        self._socket.curve_server = True
        admit_only(self._context, [read_keys(path, secret=False)[0] for path in allowed])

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
