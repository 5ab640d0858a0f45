"""Sets this process up for calibrating. A library must not do that to a program that imports it."""

import ctypes
import gc
import os
import sys

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # glibc's numbers


def load_torch() -> None:
    """Call it before anything else imports torch."""
    # A thread that spins while it waits takes the core from the one that it waits for, if the other is busy.
    if "OMP_WAIT_POLICY" not in os.environ:
        os.environ.setdefault("GOMP_SPINCOUNT", "2000")
        os.environ.setdefault("KMP_BLOCKTIME", "0")
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        # Else each large tensor is fetched from the kernel anew, page by page.
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 256 << 20)
    gc.disable()  # which would walk the same million objects again and again
    try:
        import harmonica_calibrate  # noqa: F401
    finally:
        gc.freeze()
        gc.enable()
