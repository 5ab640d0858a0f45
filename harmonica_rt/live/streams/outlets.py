"""Offers LSL streams. No setting keeps liblsl from listening on every interface, so that is done here."""

import socket
import sys
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Literal

import pylsl

from harmonica_rt.errors import InputError
from harmonica_rt.live.streams.lsl import BUFFER_S

# Who may read a stream. A "simulated" one is kept to this machine too, but only where that can be done.
Reach = Literal["machine", "network", "simulated"]
_VERSIONS = {socket.AF_INET: "v4", socket.AF_INET6: "v6"}


def open_outlet(
    name: str,
    kind: str,
    rate_hz: float,
    labels: Sequence[str],
    units: Sequence[str] = (),
    origin: object = None,
    reach: Reach = "machine",
) -> Any:
    """A float32 outlet with one channel per label. Labels and units may be empty.

    Readers reconnect by the source id, and keep their old labels. So that id is a digest of the host, the
    name and `origin`, which must hold all else that gives the samples their meaning.
    """
    if not name:
        raise InputError("A stream's name is empty. Give it one.")
    meaning = repr((socket.gethostname(), name, origin))
    source_id = f"harmonica-rt {uuid.uuid5(uuid.NAMESPACE_OID, meaning).hex[:12]}"
    info = pylsl.StreamInfo(name, kind, len(labels), rate_hz, "float32", source_id)
    info.set_channel_labels(list(labels))
    info.set_channel_units(list(units) or "")
    # Else readers of XDF spread the samples evenly over the stream's pauses.
    info.desc().append_child("synchronization").append_child_value("can_drop_samples", "true")
    if reach == "machine" and not _can_confine():
        raise InputError(
            f"This system cannot keep other machines from reading the LSL stream {name!r}. "
            "If they may, pass --lsl-scope network."
        )
    try:
        outlet = pylsl.StreamOutlet(info, max_buffered=BUFFER_S)
    except RuntimeError as error:
        raise InputError(
            f"LSL has no free port for stream {name!r}. Close other streams, or wait a minute."
        ) from error
    if reach != "network" and _can_confine():
        for _ in range(2):  # the second time for a connection that came before its listener was confined
            _confine(outlet.get_info().as_xml())
    return outlet


def _can_confine() -> bool:
    """Linux can, and without privileges since 5.7."""
    with suppress(OSError), socket.socket() as probe:
        _bind_to_loopback(probe)
        return Path("/proc/self/fd").is_dir()
    return False


def _confine(description: str) -> None:
    """An outlet's sockets are known by their ports, and those that answer searches by sharing theirs."""
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(OSError), ExitStack() as stack:  # it may be no socket, or have closed
            each = socket.socket(fileno=int(descriptor.name))
            stack.callback(each.detach)
            if (version := _VERSIONS.get(each.family)) and (port := each.getsockname()[1]):
                role = "data" if each.type == socket.SOCK_STREAM else "service"
                is_shared = role == "service" and each.getsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR)
                if is_shared or f"<{version}{role}_port>{port}<" in description:
                    _bind_to_loopback(each)


def _bind_to_loopback(opened: socket.socket) -> None:
    if sys.platform != "linux":
        raise OSError("a socket cannot be bound to an interface")
    opened.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
