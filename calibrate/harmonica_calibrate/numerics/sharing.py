"""Shares work among the CPU's cores by whole tasks, each on one thread.

torch's own threads split each operation evenly, so all wait for the one that shares its core with another
program, and each number of threads rounds in its own way. Tasks are the same for any number of cores.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial
from typing import NamedTuple, TypeVar, cast

import torch
from threadpoolctl import ThreadpoolController

from harmonica_rt.kernels.one_thread import OneThread

LONG_FRAMES = 120_000  # about a minute; beyond that, two tasks at once may pass 3 GB
DEVICE_PARTS = 32

Item = TypeVar("Item")
Result = TypeVar("Result")
Other = TypeVar("Other")


class _Helpers(NamedTuple):
    pool: ThreadPoolExecutor | None  # None on one core


_helpers: ContextVar[_Helpers | None] = ContextVar("helpers", default=None)


@contextmanager
def sharing_cores() -> Iterator[None]:
    """As many as torch would use. Outside this block, as on a GPU, tasks run in turn."""
    cores = torch.get_num_threads()
    with (
        OneThread(),
        ThreadpoolController().select(user_api="openmp").limit(limits=1),
        ThreadPoolExecutor(max(cores - 1, 1), "calibration", torch.set_num_threads, (1,)) as pool,
    ):
        token = _helpers.set(_Helpers(pool if cores > 1 else None))
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(cores)
            _helpers.reset(token)


def shared_map(
    task: Callable[[Item], Result], items: Iterable[Item], *, in_turn: bool = False
) -> list[Result]:
    """Helpers take items from the end, and this thread all that they have not begun. So calls may nest.

    `in_turn` saves memory. Each task may still share its own parts.
    """
    helpers, listed = _helpers.get(), list(items)
    if in_turn or not (helpers and (pool := helpers.pool) and listed):
        return [task(item) for item in listed]
    # A cancelled offer stays queued while the helpers are busy, so it must not hold the tensors itself.
    calls = [partial(copy_context().run, task, item) for item in listed[1:]]
    offers = [pool.submit(_call, calls, index) for index in reversed(range(len(calls)))][::-1]
    try:
        first = task(listed[0])
        own = {index: task(listed[index + 1]) for index, offer in enumerate(offers) if offer.cancel()}
        return [
            first,
            *(own[index] if index in own else offer.result() for index, offer in enumerate(offers)),
        ]
    finally:
        for offer in offers:
            offer.cancel()
        calls.clear()


def _call(calls: Sequence[Callable[[], Result]], index: int) -> Result:
    return calls[index]()


def parts_of(count: int, size: int) -> list[slice]:
    """Of a size that suits a core's cache, where cores are shared. A GPU is best given far more at once."""
    size *= 1 if _helpers.get() else DEVICE_PARTS
    return [slice(first, first + size) for first in range(0, count, size)]


def side_by_side(
    first: Callable[[], Result], second: Callable[[], Other], *, in_turn: bool = False
) -> tuple[Result, Other]:
    tasks: list[Callable[[], Result | Other]] = [first, second]
    one, other = shared_map(lambda task: task(), tasks, in_turn=in_turn)
    return cast(Result, one), cast(Other, other)
