"""Notices that an amplifier sends the same buffer again and again."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.kernels.compiled import compiled_step

LONGEST_BUFFER_FRAMES = 1200
LEAST_SAMPLES = 8  # in a row, each the same on all channels as one a buffer before
_SLOTS = 1 << 15
_STATUS = np.dtype([(name, np.int64) for name in ("samples", "lag", "run")])


class Repeats(NamedTuple):
    longest: int  # buffer, in samples
    factors: NDArray[np.uint32]  # by channel, of a sample's digest
    digests: NDArray[np.uint32]  # a ring of the latest samples, whose length is a power of 2
    last_seen: Ints  # by part of a digest: the latest sample that had it
    statuses: NDArray[np.void]  # (1,) of _STATUS


def no_repeats(channels: int, decimation: float) -> Repeats:
    factors = np.random.default_rng(0).integers(0, 1 << 32, channels, np.uint32) | np.uint32(1)
    longest = round(LONGEST_BUFFER_FRAMES * decimation)
    digests = np.zeros(1 << longest.bit_length(), np.uint32)
    return Repeats(longest, factors, digests, np.zeros(_SLOTS, np.int64), np.zeros(1, _STATUS))


@compiled_step
def is_repeated(state: Repeats, sample: Floats) -> bool:
    status, bits, digests, total = state.statuses[0], sample.view(np.uint32), state.digests, np.uint32(0)
    for c in range(len(bits)):
        # Whole numbers have no low bits, so the high ones are folded down.
        total = np.uint32(total + np.uint32(bits[c] ^ (bits[c] >> np.uint32(16))) * state.factors[c])
    now, slot, ring = status["samples"], total % _SLOTS, len(digests) - 1
    if not status["run"] or digests[(now - status["lag"]) & ring] != total:
        status["lag"], status["run"] = now - state.last_seen[slot], 0
    is_same = 0 < status["lag"] <= state.longest and digests[(now - status["lag"]) & ring] == total
    status["samples"], status["run"] = now + 1, status["run"] + is_same
    digests[now & ring], state.last_seen[slot] = total, now
    return bool(status["run"] >= LEAST_SAMPLES)
