"""The angle of a take that is known to have one, as every simulated take does."""

from harmonica_rt.arrays import Floats
from harmonica_rt.recording import Recording


def angle_of(take: Recording) -> Floats:
    if take.angle is None:
        raise ValueError("The take has no angle.")
    return take.angle
