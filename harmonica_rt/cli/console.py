"""The terminal. Markup is off, so that users' text stays text."""

import logging

from rich.console import Console

results = Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
messages = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        messages.print(record.getMessage())


def show_logs() -> None:
    """What the libraries have to say goes to the terminal."""
    for package in "harmonica_rt", "harmonica_calibrate":
        logging.getLogger(package).handlers = [_Messages()]
        logging.getLogger(package).setLevel(logging.INFO)
