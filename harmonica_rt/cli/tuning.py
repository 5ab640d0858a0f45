"""Sets this process up for calibrating. A library must not do that to a program that imports it."""

import ctypes
import gc
import sys

_TRIM_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -4, -8  # glibc's numbers


def give_memory_back() -> None:
    """What `load_torch` has the heap keep. Between the rounds of a long recording, that is gigabytes."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


def load_torch() -> None:
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        # Else each large tensor is fetched from the kernel anew, page by page.
        mallopt(_MMAP_MAX, 0)
        mallopt(_ARENA_MAX, 1)
        mallopt(_TRIM_THRESHOLD, 512 << 20)
    gc.disable()  # which would walk the same million objects again and again
    try:
        import harmonica_calibrate  # noqa: F401
    finally:
        gc.freeze()
        gc.enable()
