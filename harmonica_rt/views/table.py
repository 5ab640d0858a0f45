"""The live table that `listen` shows on a terminal."""

import math
import time
from collections.abc import Callable
from statistics import median
from typing import Any

from rich.console import Console, ConsoleDimensions, Group
from rich.live import Live
from rich.text import Text

from harmonica_rt.client import Client
from harmonica_rt.columns.naming import as_ranges, printable
from harmonica_rt.protocol import SENDING_STATES
from harmonica_rt.views.daemon_state import describe_state, live_status
from harmonica_rt.views.pages import number

_REFRESH_S = 0.1
_FULL_BAR_HZ = 40
_FIGURES_WIDTH, _LONGEST_BAR = 18, 20  # characters
_LINES_ABOVE = 9
_STYLES = {
    "running": "black on green",
    "degraded": "black on yellow",
    "stalled": "white on red",
    "lost": "white on red",
}


def show_table(client: Client, endpoint: str, console: Console, is_running: Callable[[], bool]) -> None:
    with Live(console=console, auto_refresh=False) as live:
        while is_running():
            time.sleep(_REFRESH_S)
            client.receive()
            live.update(_screen(client, endpoint, console.size), refresh=True)


def _screen(client: Client, endpoint: str, size: ConsoleDimensions) -> Group:
    state, details = describe_state(client, endpoint)
    banner = Text(f" {state.upper()} ", f"bold {_STYLES.get(state, 'reverse')}")
    lines = [Text.assemble(banner, " ", printable(client.model["name"] if client.model else ""))]
    lines += [Text(printable(detail)) for detail in details]
    if status := live_status(client):
        lines += _stream_lines(status, client.missed)
        if state in SENDING_STATES:
            lines += [*_decoding_lines(status), *_unit_rows(status, size)]
    return Group(*lines)


def _angle(status: dict[str, Any]) -> str:
    angles = ", ".join(number(angle, 1) for angle in status["angle"])
    if status["angle_source"] != "estimate":
        return f"angle {angles:>6}   " if angles else ""
    poses = ", ".join(number(pose, 2) for pose in status["pose"])
    return f"estimated angle {angles:>6}   " if angles else f"estimated pose {poses:>5}   "


def _stream_lines(status: dict[str, Any], missed: int) -> list[Text]:
    counters, bad = status["counters"], status["bad_channels"]
    outputs = "   ".join(f"{printable(name)} {value:.3g}" for name, value in status["outputs"].items())
    return [
        Text(f"outputs: {outputs if status['usable'] else 'not usable'}"),
        Text(
            f"lag {number(status['lag_ms'], 1):>5} ms   {_angle(status)}"
            f"bad channels: {'-' if bad is None else as_ranges(bad) or 'none'}"
        ),
        Text(
            f"samples: {counters['lost_samples']} lost, {counters['dropped_samples']} dropped   "
            f"spikes withheld: {counters['withheld_spikes']}   messages missed: {missed}"
        ),
    ]  # fmt: skip


def _decoding_lines(status: dict[str, Any]) -> list[Text]:
    aside = as_ranges(_unhealthy(status)) or "none"
    return [Text(f"drive {number(status['drive'], 2):>5}   {_filters(status)}   set aside: {aside}")]


def _unhealthy(status: dict[str, Any]) -> list[int]:
    return [unit for unit in status["set_aside"] if unit not in status["out_of_view"]]


def _filters(status: dict[str, Any]) -> str:
    if not (adaptation := status["adaptation"]):
        return "filters frozen"
    return f"filters {printable(adaptation['state'])}, moved {median(adaptation['moved'] or [0]):.0%}"


def _unit_rows(status: dict[str, Any], size: ConsoleDimensions) -> list[Text]:
    """In as many columns as it takes to fit the terminal's height."""
    columns = math.ceil(len(status["units"]) / max(size.height - _LINES_ABOVE, 1))
    columns = max(min(columns, size.width // _FIGURES_WIDTH), 1)
    bar_width = max(min(size.width // columns - _FIGURES_WIDTH - 1, _LONGEST_BAR), 0)
    cells = []
    for unit, health, rate_hz in sorted(
        zip(status["units"], status["health"], status["rates_hz"], strict=True)
    ):
        style = "dim" if unit in status["out_of_view"] else "bold red" if unit in _unhealthy(status) else ""
        bar = ("━" * round(bar_width * min(rate_hz / _FULL_BAR_HZ, 1))).ljust(bar_width)
        figures = f"{unit:>4} {number(health, 2):>6}"
        cells.append(Text.assemble((figures, style), f" {rate_hz:>5.1f} ", (bar, "cyan")))
    rows = math.ceil(len(cells) / columns)
    heading = Text("unit health    Hz ".ljust(_FIGURES_WIDTH + bar_width) * columns, "dim")
    return [heading, *(Text.assemble(*cells[row::rows]) for row in range(rows))]
