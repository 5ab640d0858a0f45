"""Each channel's power in the undisturbed frames of a block, for the outputs."""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Flags, Floats, Ints
from harmonica_rt.kernels.compiled import compiled_step
from harmonica_rt.readout import BLOCK_FRAMES

PART_FRAMES = 4  # a part counts only if the next does too, since a guard can take so long to see a fault
MOST_OVER_NEIGHBOURS = 4.0  # of a channel's power; more is noise that is too mild for the channel check
_PREVIOUS, _PART, _WAITING, _SUM = range(4)
_MEASURED_RUN, _CLEAN_RUN, _SUMMED_FRAMES = range(3)


class Envelope(NamedTuple):
    emphasis: float
    rows: Floats  # (_PREVIOUS..._SUM, channels)
    usual: Doubles  # each channel's power in calibration
    counts: Ints  # (_MEASURED_RUN..._SUMMED_FRAMES,)


def make_envelope(emphasis: float, covariance: Floats) -> Envelope:
    rows, usual = (
        np.zeros((4, len(covariance)), np.float32),
        covariance.diagonal().astype(np.float64) + 1e-300,
    )
    return Envelope(float(emphasis), rows, usual, np.zeros(3, np.int64))


@compiled_step
def follow_envelope(envelope: Envelope, frames: Floats, clean: Flags, measured: Flags, first: int) -> None:
    """A `measured` frame's power counts, and a `clean` one's spikes. `first` is the first frame's number."""
    rows, counts, emphasis = envelope.rows, envelope.counts, np.float32(envelope.emphasis)
    previous, part, waiting, total = rows[_PREVIOUS], rows[_PART], rows[_WAITING], rows[_SUM]
    for t in range(len(frames)):
        for c in range(len(part)):
            value = frames[t, c] - emphasis * previous[c]
            part[c], previous[c] = part[c] + value * value, frames[t, c]
        counts[_CLEAN_RUN] = counts[_CLEAN_RUN] + 1 if clean[t] else 0
        counts[_MEASURED_RUN] = counts[_MEASURED_RUN] + 1 if measured[t] else 0
        if (first + t + 1) % PART_FRAMES == 0:
            counts_now = counts[_MEASURED_RUN] >= 2 * PART_FRAMES
            counts[_SUMMED_FRAMES] += counts_now * PART_FRAMES
            for c in range(len(part)):
                total[c] += waiting[c] if counts_now else np.float32(0)
                waiting[c], part[c] = part[c], 0.0


@compiled_step
def take_powers(envelope: Envelope, neighbours: Ints, powers: Doubles) -> bool:
    """The means since the last call, or NaN if under half a block was measured.

    Returns whether the block's spikes can be counted, for which it and the one before must be all clean.
    """
    total, counts, usual = envelope.rows[_SUM], envelope.counts, envelope.usual
    frames = counts[_SUMMED_FRAMES]
    for c in range(len(total)):
        highest = second = 0.0  # among its neighbours, one of which may be noisy too
        for neighbour in neighbours[c]:
            share = total[neighbour] / usual[neighbour]
            highest, second = max(highest, share), max(second, min(highest, share))
        power = min(total[c], MOST_OVER_NEIGHBOURS * second * usual[c])
        powers[c] = power / frames if 2 * frames >= BLOCK_FRAMES else np.nan
    total.fill(0)
    counts[_SUMMED_FRAMES] = 0
    return bool(counts[_CLEAN_RUN] >= 2 * BLOCK_FRAMES)
