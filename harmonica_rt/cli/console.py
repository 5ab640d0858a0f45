"""The terminal. Markup is off, so that users' text stays text."""

import io
import logging
import sys

from rich.console import Console

results = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        messages.print(record.getMessage())


def bear_any_encoding() -> None:
    """A pipe on Windows is cp1252, which lacks most of what a label or a name may hold."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def show_logs() -> None:
    """What the libraries have to say goes to the terminal."""
    for package in "harmonica_rt", "harmonica_calibrate":
        logging.getLogger(package).handlers = [_Messages()]
        logging.getLogger(package).setLevel(logging.INFO)
