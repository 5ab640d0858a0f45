"""Notices that the amplifier clips: channels come back to one extreme value, and stay there."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.kernels.compiled import compiled_step

LEAST_VISITS, LEAST_CHANNELS = 3, 2  # one channel alone is left to the channel check
LEAST_SIGNAL = 0.3  # of the calibration's amplitude; a resting muscle in coarse counts repeats its extremes
COUNTED_REVIEWS, SHOWN_REVIEWS = 4, 8  # over which visits add up, and for which a finding shows
_NOTICE = {"clipping": "The amplifier clips the EMG. Lower its gain, and calibrate again."}


class Rails(NamedTuple):
    extremes: Floats  # (top and bottom, channels)
    visits: Floats


def no_rails(channels: int) -> Rails:
    return Rails(np.full((2, channels), -np.inf, np.float32), np.zeros((2, channels), np.float32))


class Clipping:
    def __init__(self, rails: Rails) -> None:
        self._rails, self._reviews, self._shown_until = rails, 0, 0
        self.notices: dict[str, str] = {}

    def review(self, signal: float) -> None:
        """Call it four times a second."""
        self._reviews += 1
        clipped = np.count_nonzero(self._rails.visits.max(axis=0) >= LEAST_VISITS)
        if clipped >= LEAST_CHANNELS and signal > LEAST_SIGNAL:
            self._shown_until = self._reviews + SHOWN_REVIEWS
        if self._reviews % COUNTED_REVIEWS == 0:
            self._rails.extremes[:], self._rails.visits[:] = -np.inf, 0
        self.notices = _NOTICE if self._reviews < self._shown_until else {}


@compiled_step
def follow_rails(rails: Rails, values: Floats, repeats: Floats) -> None:
    """`repeats` says for how many samples each value has been the same."""
    for side, sign in enumerate((np.float32(1), np.float32(-1))):
        extremes, visits = rails.extremes[side], rails.visits[side]
        for c in range(len(values)):
            value, extreme = sign * values[c], extremes[c]
            is_new = value > extreme
            visits[c] = (
                np.float32(0) if is_new else visits[c] + np.float32((value == extreme) & (repeats[c] == 1))
            )
            extremes[c] = value if is_new else extreme
