"""Where liblsl looks for streams.

liblsl reads its configuration once, at first use, and falls back to multicast if that has any fault. So
ours comes from a fixed template, and the user's is checked first.
"""

import codecs
import os
import re
from collections.abc import Iterator
from pathlib import Path

import pylsl

from harmonica_rt.errors import InputError

CONFIG_VARIABLE = "LSLAPICFG"
_USERS_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_STANDARD_PORT, _STANDARD_PORT_COUNT = 16571, 32

# The default reserve is 5 s per stream: 100 MB at 512 channels and 10,240 Hz.
_COMMON = """\
[log]
level = -3
[tuning]
InletBufferReserveMs = 500
OutletBufferReserveMs = 500
"""
_THIS_MACHINE = """\
MulticastMinRTT = 0.01
MulticastMaxRTT = 0.05
UnicastMinRTT = 0.1
UnicastMaxRTT = 0.2
[ports]
IPv6 = disable
MulticastPort = {port}
BasePort = {base_port}
PortRange = {count}
AllowRandomPorts = 0
[multicast]
ResolveScope = machine
MachineAddresses = {{}}
ListenAddress = 127.0.0.1
Interfaces = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
"""
_KEPT_ON_A_NETWORK = {"lab": ("KnownPeers", "SessionID"), "ports": ("MulticastPort", "BasePort", "PortRange")}
_CHOICES = {
    "multicast.ResolveScope": "machine|link|site|organization|global",
    "ports.IPv6": "(disable|force)d?|allow(ed)?",
    "log.level": "-[1-3]|[0-9]",
}


def choose_scope(scope: str | None) -> str:
    """Call before any other use of LSL. Gives a sentence for the user on where streams are sought.

    `scope` is "machine" or "network". Without one, any configuration of the user's holds, else "machine".
    """
    if scope == "network":
        pylsl.set_config_content(_COMMON + _users_network_settings())
        return "LSL searches the local network."
    if scope is None and (path := _users_config()):
        _check_config(path)
        return f"LSL searches where {path} says."
    pylsl.set_config_content(machine_config(_STANDARD_PORT, _STANDARD_PORT_COUNT, "default"))
    return "LSL searches this machine only; pass --lsl-scope network to search the network."


def machine_config(port: int, port_count: int, session: str) -> str:
    return _COMMON + _THIS_MACHINE.format(port=port, base_port=port + 1, count=port_count, session=session)


def _users_config() -> Path | None:
    if (named := os.environ.get(CONFIG_VARIABLE)) is not None:
        return Path(named)
    return next((path for name in _USERS_FILES if (path := Path(name).expanduser()).is_file()), None)


def _check_config(path: Path) -> None:
    def refusal(fault: str) -> InputError:
        return InputError(
            f"The LSL configuration {path} {fault}, so liblsl would ignore it and search the network. "
            "Mend it, or pass --lsl-scope."
        )

    try:
        lines = path.read_text("latin-1").split("\n")
    except OSError as error:
        raise refusal(f"cannot be read ({error.strerror})") from error
    seen = set()
    for number, name, value in _settings(lines):
        if not name or name in seen or not re.fullmatch(_CHOICES.get(name, ".+"), value):
            raise refusal(f"has a faulty or repeated setting on line {number} (a comment starts with ;)")
        seen.add(name)


def _users_network_settings() -> str:
    """The peers, session and ports from the user's configuration, without its search scope."""
    try:
        content = path.read_bytes() if (path := _users_config()) else b""
    except OSError:
        content = b""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell writes
    lines = content.decode("utf-16" if is_wide else "utf-8-sig", "replace").split("\n")
    values = {name: value for _, name, value in _settings(lines) if value}
    return "".join(
        f"[{section}]\n"
        + "".join(f"{key} = {values[name]}\n" for key in keys if (name := f"{section}.{key}") in values)
        for section, keys in _KEPT_ON_A_NETWORK.items()
    )


def _settings(lines: list[str]) -> Iterator[tuple[int, str, str]]:
    """Each one's line, its name as SECTION.KEY or "" where it has none, and its value."""
    section = ""
    for number, line in enumerate(lines, 1):
        if header := re.match(r"\[(.*?)\]", line):
            section = header[1]
        elif line.strip() and not line.startswith(";"):
            key, _, value = (part.strip() for part in line.partition("="))
            yield number, f"{section}.{key}" if key and key[0] != "[" else "", value
