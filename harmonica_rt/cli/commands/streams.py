import contextlib
from typing import Annotated

from typer import Option

from harmonica_rt.cli import live_options as live
from harmonica_rt.cli.console import messages
from harmonica_rt.cli.tables import print_table
from harmonica_rt.columns.naming import listed


def streams(
    seconds: Annotated[float, Option(min=0.1, max=60, help="How long to search.")] = 1.0,
    lsl_scope: live.LslScope = None,
) -> None:
    """List the streams on LSL."""
    from harmonica_rt.live.streams.lsl import StreamLostError, discover
    from harmonica_rt.workflows.lsl_scope import choose_scope

    scope = choose_scope(lsl_scope)
    inlets = discover(seconds)
    for inlet in inlets:
        with contextlib.suppress(StreamLostError):  # it is listed without its labels
            inlet.describe()
    rows = [
        [
            each.name, each.kind, each.channel_count if each.numeric else f"{each.channel_count} text",
            f"{each.rate_hz:g}" if each.rate_hz else "irregular", each.host, each.source_id,
            listed(sorted(set(filter(None, each.units)))), listed(list(filter(None, each.labels)), most=6),
        ]
        for each in sorted((inlet.stream for inlet in inlets), key=lambda each: (each.name, each.source_id))
    ]  # fmt: skip
    print_table(["name", "type", "channels", "rate Hz", "host", "source id", "units", "labels"], rows)
    messages.print(scope if rows else f"No streams were found. {scope}")
