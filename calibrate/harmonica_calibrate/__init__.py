"""Fits motor units with torch. The names in `__all__` are the public API."""

import os

# torch reads this on import. Else it compiles C for a GPU, and a lab computer may have no compiler.
os.environ.setdefault("TORCH_DISABLE_NATIVE_JIT", "1")

from harmonica_calibrate.decomposing import decompose
from harmonica_calibrate.pipeline import calibrate
from harmonica_calibrate.refinement import refine
from harmonica_calibrate.settings import Settings

__all__ = ["Settings", "calibrate", "decompose", "refine"]
