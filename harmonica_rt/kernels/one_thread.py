"""Keeps BLAS to one thread, since more would round differently from machine to machine.

The limit holds for the whole process. So it ends only when the last thread that needs it has done.
"""

import threading
from contextlib import ExitStack
from typing import ClassVar

from threadpoolctl import ThreadpoolController


class OneThread:
    """A context that can be used again. Making one looks for the libraries, which takes milliseconds."""

    _lock = threading.Lock()
    _limits = ExitStack()
    _users: ClassVar[int] = 0

    def __init__(self) -> None:
        self._blas = ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self._lock:
            self._limits.enter_context(self._blas.limit(limits=1))
            OneThread._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            OneThread._users -= 1
            if not OneThread._users:
                self._limits.close()
