"""The compiler settings of the hot loops, and the matrix product that they share."""

import logging
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event

from harmonica_rt.arrays import Floats
from harmonica_rt.kernels.cache import SourcesCache
from harmonica_rt.kernels.tiles import add_tiles

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums over frames are never reordered, so a result cannot depend on how the input was chunked.
_OPTIONS = {"fastmath": {"contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
_LINE_FLOATS = 16


class _FirstCompilation(event.Listener):  # type: ignore[misc]
    """Compiling takes a minute or two, and loading what is cached does not come here."""

    is_said = False

    def on_start(self, happening: Any) -> None:
        if not self.is_said and happening.data["dispatcher"].py_func.__module__.startswith("harmonica"):
            self.is_said = True
            logging.getLogger(__name__).info(
                "Compiling for this machine, which takes a minute or two, once. "
                "`harmonica-rt compile` does it all in advance."
            )

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())


def compiled(function: Function) -> Function:
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    dispatcher._cache = SourcesCache(function)  # where `cache=True` would put numba's own
    return cast(Function, dispatcher)


def compiled_inner(function: Function) -> Function:
    """For a function that only compiled code calls. With no wrapper for Python, it compiles much sooner."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))


def compiled_inline(function: Function) -> Function:
    """For an inner function that takes a large state, whose every array a call would copy and count."""
    return cast(Function, numba.njit(function, inline="always", **_OPTIONS))


def compiled_step(function: Function) -> Function:
    """For an inner function that neither makes nor returns an array.

    It counts no references to its arguments, which would cost more than a small step's arithmetic.
    """
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, _nrt=False, **_OPTIONS))


def compiled_sum(function: Function) -> Function:
    """For a step that sums over one frame. Its order may change, to vectorise, since all frames share it."""
    options = _OPTIONS | {"fastmath": {"contract", "reassoc"}}
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, _nrt=False, **options))


def aligned_zeros(*shape: int) -> Floats:
    """They begin on a cache line. In numpy's own arrays, every second vector may straddle two."""
    size = math.prod(shape)
    spare = np.zeros(size + _LINE_FLOATS, np.float32)
    first = -spare.ctypes.data // spare.itemsize % _LINE_FLOATS
    return spare[first : first + size].reshape(shape)


def aligned(values: Floats) -> Floats:
    copy = aligned_zeros(*values.shape)
    copy[...] = values
    return copy


@compiled_step
def add_product(out: Floats, left: Floats, right: Floats) -> None:
    """out += left @ right, rounded alike however many rows there are. `left` may have columns to spare."""
    add_tiles(out, left, right)


@compiled_step
def copy_rows(target: Floats, source: Floats) -> None:
    """Into the target's first rows. Assigning to a slice may make an array, which a step must not."""
    for t in range(len(source)):
        into, row = target[t], source[t]
        for j in range(len(into)):
            into[j] = row[j]
