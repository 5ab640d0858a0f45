"""A cue says what was asked for, not what was done. These compare it with the EMG."""

from itertools import permutations

import numpy as np

from harmonica_rt.arrays import Doubles, Flags

LEAST_ZERO_S, LEAST_FLAT_SHARE = 0.5, 0.5
REACTIONS_S = (0.1, 1.2)  # the least that is worth a correction, and the most that is still following
LEAST_EXPLAINED = 0.1  # of the amplitudes' variance, for a reaction to show
# Cosines between two cues' patterns. In amplitude, a real gesture has over 0.99 with its own later trials,
# and up to 0.92 with another.
SAME_AMPLITUDES, SAME_SPIKES = 0.985, 0.9


def are_cues(targets: Doubles, block_s: float) -> Flags:
    """By column. A cue is exactly 0 for a while and mostly flat, which a sensor's noise never lets it be."""
    zero_s = np.count_nonzero(targets == 0, axis=0) * block_s
    steps = np.diff(targets, axis=0)
    is_flat = np.count_nonzero(steps == 0, axis=0) >= LEAST_FLAT_SHARE * np.isfinite(steps).sum(axis=0)
    return np.asarray((zero_s >= LEAST_ZERO_S) & is_flat)


def delayed(cues: Doubles, blocks: int) -> Doubles:
    return cues.take(np.arange(len(cues)) - blocks, axis=0, mode="clip")


def reaction_blocks(cues: Doubles, amplitudes: Doubles, block_s: float) -> int:
    """By how much the participant was behind the cues, or below 0 ahead of them. 0 if that is slight."""
    least, most = (round(each / block_s) for each in REACTIONS_S)
    delays = range(-most, most + 1)
    explained = np.array([_regression(delayed(cues, each), amplitudes)[1] for each in delays])
    best = delays[explained.argmax()]
    return best if least <= abs(best) < most and explained.max() >= LEAST_EXPLAINED else 0


def doubles(cues: Doubles, amplitudes: Doubles, spikes: Doubles) -> dict[int, int]:
    """For each cue that gave the same EMG as another, that other.

    Held-out time cannot show this, since a fit tells two steps apart by any chance difference in effort.
    """
    by_amplitude, by_spikes = (_cosines(_regression(cues, each)[0]) for each in (amplitudes, spikes))
    return {
        one: other
        for one, other in permutations(range(cues.shape[1]), 2)
        if by_amplitude[one, other] > SAME_AMPLITUDES
        and (by_spikes[one, other] > SAME_SPIKES or not spikes.any())
        and np.any((cues[:, one] > 0) & (cues[:, other] == 0))  # else nothing asks for them to be told apart
    }


def _regression(cues: Doubles, measures: Doubles) -> tuple[Doubles, float]:
    """Each cue's pattern over the standardised measures, and the share of their variance explained."""
    is_known = np.isfinite(cues).all(axis=1) & np.isfinite(measures).all(axis=1)
    if not is_known.any():
        return np.zeros((cues.shape[1], measures.shape[1])), 0.0
    cues, measures = (each[is_known] - each[is_known].mean(axis=0) for each in (cues, measures))
    crossed = cues.T @ measures / (measures.std(axis=0) + 1e-300)
    patterns = np.linalg.lstsq(cues.T @ cues, crossed)[0]
    return patterns, float(np.vdot(patterns, crossed)) / max(measures.size, 1)


def _cosines(patterns: Doubles) -> Doubles:
    directions = patterns / (np.linalg.norm(patterns, axis=1, keepdims=True) + 1e-300)
    return np.asarray(directions @ directions.T)
