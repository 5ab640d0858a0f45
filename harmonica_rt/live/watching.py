"""Watches the model's file and the daemon's terminal. Asking the system may block, so a thread does it."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

LOOK_EVERY_S = 0.25

Watcher = Callable[[], None]  # takes one look


@contextmanager
def watching(*watchers: Watcher) -> Iterator[None]:
    is_done = threading.Event()

    def look() -> None:
        while not is_done.wait(LOOK_EVERY_S):
            for watcher in watchers:
                watcher()

    threading.Thread(target=look, name="watcher", daemon=True).start()
    try:
        yield
    finally:
        is_done.set()


class FileWatcher:
    """Calls `on_change` once a changed file has stood still for one look."""

    def __init__(self, path: Path) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self._path = path
        self._known = self._last = self._signature()

    def __call__(self) -> None:
        last, self._last = self._last, self._signature()
        if self._last and self._last == last != self._known:
            self._known = self._last
            self.on_change()

    def _signature(self) -> tuple[int, ...]:
        try:
            found = self._path.stat()
        except OSError:
            return ()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


class TerminalWatcher:
    """Calls `on_close` once a terminal that the process had is gone. SIGHUP cannot say so: it reloads.

    With `is_bound`, the controlling terminal counts too, even if all three streams lead elsewhere.
    """

    def __init__(self, *, is_bound: bool = False) -> None:
        self.on_close: Callable[[], None] = lambda: None
        self._terminals = [stream for stream in (0, 1, 2) if os.isatty(stream)]
        if is_bound and not self._terminals:
            with suppress(OSError):  # a service has none
                self._terminals.append(os.open("/dev/tty", os.O_RDONLY))

    def __call__(self) -> None:
        if not all(map(os.isatty, self._terminals)):
            self.on_close()
