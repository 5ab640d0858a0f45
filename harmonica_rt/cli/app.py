"""The `harmonica-rt` command."""

import sys
from collections.abc import Callable
from typing import Annotated

import typer

from harmonica_rt import __version__
from harmonica_rt.cli.commands.calibrate import calibrate
from harmonica_rt.cli.commands.compile import compile
from harmonica_rt.cli.commands.decode import decode
from harmonica_rt.cli.commands.decompose import decompose
from harmonica_rt.cli.commands.demo import demo
from harmonica_rt.cli.commands.explain import explain
from harmonica_rt.cli.commands.export import export
from harmonica_rt.cli.commands.info import info
from harmonica_rt.cli.commands.keys import keys
from harmonica_rt.cli.commands.listen import listen
from harmonica_rt.cli.commands.monitor import monitor
from harmonica_rt.cli.commands.record import record
from harmonica_rt.cli.commands.refine import refine
from harmonica_rt.cli.commands.replay import replay
from harmonica_rt.cli.commands.report import report
from harmonica_rt.cli.commands.run import run
from harmonica_rt.cli.commands.simulate import simulate
from harmonica_rt.cli.commands.streams import streams
from harmonica_rt.cli.console import escape_unencodable_text, messages, results, show_logs
from harmonica_rt.errors import InputError

app = typer.Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None
)

# In the order of an experiment.
COMMANDS: tuple[Callable[..., None], ...] = (
    compile, demo, streams, record, calibrate, report, run, monitor, listen, refine, decode,
    explain, decompose, export, info, replay, simulate, keys,
)  # fmt: skip
for command in COMMANDS:
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        results.print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Live motor-unit decomposition of high-density EMG during movement."""


def main() -> None:
    escape_unencodable_text()
    show_logs()
    try:
        # Expanded, a channel pattern such as "IN1*" would become file names.
        app(prog_name="harmonica-rt", windows_expand_args=False)
    except InputError as error:
        messages.print(f"Error: {error}")
        sys.exit(2)
    except MemoryError:
        messages.print("Error: The memory ran out. Free some, or take a shorter stretch or fewer channels.")
        sys.exit(2)
