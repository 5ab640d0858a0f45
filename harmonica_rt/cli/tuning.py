"""Sets this process up for calibrating. A library must not do that to a program that imports it."""

import ctypes
import gc
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8  # glibc's numbers
_LONG_S = 40.0


def tune_heap(duration_s: float) -> None:
    """Else each large tensor is fetched from the kernel anew, page by page.

    A long recording's largest still are, since the holes that they leave would add up to a gigabyte.
    """
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_MMAP_MAX, 65536 if duration_s > _LONG_S else 0)
        mallopt(_ARENA_MAX, 1)
        mallopt(_TRIM_THRESHOLD, 512 << 20)


def load_torch() -> None:
    gc.disable()  # which would walk the same million objects again and again
    try:
        import harmonica_calibrate  # noqa: F401
    finally:
        gc.freeze()
        gc.enable()
