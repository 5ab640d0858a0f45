"""Process-wide memory settings. They are made here, since a library must not impose them on its user."""

import ctypes
import gc
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8  # glibc's numbers
_LONG_RECORDING_S = 40.0


def tune_heap(duration_s: float) -> None:
    """Have malloc reuse freed memory for large tensors, which avoids a page fault for each of their pages.

    A long recording's largest tensors are still mapped one by one, or fragmentation would cost a gigabyte.
    """
    _set_malloc(_MMAP_THRESHOLD, 32 << 20)
    _set_malloc(_MMAP_MAX, 65536 if duration_s > _LONG_RECORDING_S else 0)
    _set_malloc(_ARENA_MAX, 1)
    _set_malloc(_TRIM_THRESHOLD, 512 << 20)


def limit_heaps() -> None:
    """liblsl starts threads for each connection, and each new one may get a heap that is never given back."""
    _set_malloc(_ARENA_MAX, 2)


def _set_malloc(setting: int, value: int) -> None:
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(setting, value)


def load_torch() -> None:
    gc.disable()  # collections during the import would visit the same million objects repeatedly
    try:
        import harmonica_calibrate  # noqa: F401
    finally:
        gc.freeze()
        gc.enable()
