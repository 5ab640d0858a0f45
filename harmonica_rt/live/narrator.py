"""Tells the user of each change of state. A blocked terminal or pipe holds up nothing."""

import contextlib
import threading
import time
from collections.abc import Callable, Mapping
from queue import Full, Queue

from harmonica_rt.decoding.policy import POLICY, state_of


class Narrator:
    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._told: object = None
        self._lines: Queue[str | None] = Queue(1000)
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def say(self, line: str | None) -> None:
        with contextlib.suppress(Full):
            self._lines.put_nowait(line)

    def follow(self, details: Mapping[str, str]) -> None:
        # Other details hold figures that change all the time.
        news = [
            detail if POLICY[reason].state in ("waiting", "running") else reason
            for reason, detail in details.items()
        ]
        if news != self._told:
            self._told = news
            self.say(" ".join([time.strftime("%H:%M:%S"), f"{state_of(details)}.", *details.values()]))

    def close(self) -> None:
        self.say(None)
        self._thread.join(1.0)

    def _work(self) -> None:
        while (line := self._lines.get()) is not None:
            with contextlib.suppress(OSError):
                self._write(line)
