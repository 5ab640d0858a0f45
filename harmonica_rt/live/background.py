"""Slow work that the loop asks for, and must not wait for."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Generic, TypeVar

Result = TypeVar("Result")


class BackgroundJob(Generic[Result]):
    """Runs `work` in a thread, when it is asked to. The loop's own thread is told how it went."""

    def __init__(
        self,
        work: Callable[[], Result],
        on_done: Callable[[Result], None],
        on_error: Callable[[BaseException], None],
    ) -> None:
        self._work, self._on_done, self._on_error = work, on_done, on_error
        self._worker = ThreadPoolExecutor(1)
        self._running: Future[Result] | None = None
        self._due_s = math.inf

    def ask(self, within_s: float = 0.0) -> None:
        """It may be called from a signal handler or another thread. One run answers all who have asked."""
        self._due_s = min(self._due_s, time.monotonic() + within_s)

    def tend(self) -> None:
        if self._running and self._running.done():
            self._report()
        if time.monotonic() >= self._due_s and not self._running:
            self._due_s = math.inf
            self._running = self._worker.submit(self._work)

    def run_and_wait(self) -> None:
        self._report()
        self._running = self._worker.submit(self._work)
        self._report()

    def close(self) -> None:
        self._worker.shutdown()

    def _report(self) -> None:
        if running := self._running:
            self._running = None
            if error := running.exception():
                self._on_error(error)
            else:
                self._on_done(running.result())
