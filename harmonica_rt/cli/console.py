"""The terminal. Markup is off, so that brackets in a label are printed as they are."""

import io
import logging
import sys

from rich.console import Console

results = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class _LogHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        messages.print(record.getMessage())


def escape_unencodable_text() -> None:
    """A pipe on Windows is cp1252, which cannot encode every label or file name."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def show_logs() -> None:
    """Print both packages' log messages on stderr."""
    for package in "harmonica_rt", "harmonica_calibrate":
        logging.getLogger(package).handlers = [_LogHandler()]
        logging.getLogger(package).setLevel(logging.INFO)
