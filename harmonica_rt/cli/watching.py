"""Watches the model's file and the daemon's terminal. Asking the system may block, so a thread does it."""

import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

_POLL_S = 0.25


@contextmanager
def watching(actions: Mapping[Callable[[], bool], Callable[[], None]]) -> Iterator[None]:
    """Poll each check, and call its action whenever it is true."""
    is_done = threading.Event()

    def poll() -> None:
        while not is_done.wait(_POLL_S):
            for check, action in actions.items():
                if check():
                    action()

    threading.Thread(target=poll, name="watcher", daemon=True).start()
    try:
        yield
    finally:
        is_done.set()


class FileWatcher:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._reported = self._latest = self._signature()

    def has_changed(self) -> bool:
        """True once per change, when two calls in a row find the same new file."""
        previous, self._latest = self._latest, self._signature()
        if is_new := bool(self._latest) and self._latest == previous != self._reported:
            self._reported = self._latest
        return is_new

    def _signature(self) -> tuple[int, ...]:
        try:
            found = self._path.stat()
        except OSError:
            return ()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


class TerminalWatcher:
    """Finds out that the process's terminal is gone. SIGHUP cannot be used for that, since it reloads.

    With `watch_controlling`, the controlling terminal counts too, even if all three streams are redirected.
    """

    def __init__(self, *, watch_controlling: bool) -> None:
        self._terminals = [stream for stream in (0, 1, 2) if os.isatty(stream)]
        if watch_controlling and not self._terminals:
            with suppress(OSError):  # a service has none
                self._terminals.append(os.open("/dev/tty", os.O_RDONLY))

    def has_closed(self) -> bool:
        return not all(map(os.isatty, self._terminals))
