"""One second-order section of a recursive filter, for many channels at once."""

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.kernels.compiled import compiled_step


@compiled_step
def apply_section(x: Doubles, section: Doubles, memory: Doubles, notch_radius: float) -> None:
    """In place, in the transposed direct form II. A notch is widened to poles within `notch_radius`."""
    b0, b1, b2, a1, a2 = section[0], section[1], section[2], section[4], section[5]
    is_notch = abs(b0 - b2) < 1e-9 * abs(b0) and abs(b1) < 1.999999 * abs(b0)  # zeros on the unit circle
    if a2 > notch_radius * notch_radius and is_notch:
        a1, a2 = a1 * notch_radius / np.sqrt(a2), notch_radius * notch_radius
    z0, z1 = memory[0], memory[1]
    for c in range(len(x)):
        value = x[c]
        y = b0 * value + z0[c]
        x[c], z0[c], z1[c] = y, b1 * value - a1 * y + z1[c], b2 * value - a2 * y
