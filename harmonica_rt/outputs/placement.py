"""Tells whether the electrodes still lie where they did, by how the muscle's power is spread over them.

Any movement, alone or with others, gives a mixture of the calibration's maps. The misfit is the mean
distance, in log amplitude, from the likeliest such mixture. Misfit beyond the limit adds up to evidence.
Units that are still read speak against that, since their filters fit only where the grid was.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.kernels.compiled import add_product, compiled, compiled_inner
from harmonica_rt.model_parts.signature import Signature

LEAST_LIMIT, LIMIT_MARGIN = 0.12, 1.6  # the second is times the calibration's own misfit
ALARM_S, MOST_EVIDENCE_S = 0.03, 0.2  # misfit beyond the limit, times its length
SPIKE_CREDIT_S = 0.002  # so that a few units outweigh any misfit
SMOOTHING_BLOCKS, CHECK_BLOCKS = 10, 4
WORKING = 3.0  # times the floors; a weaker signal says nothing of the placement
STEPS = 12  # of the mixture at each check, from the last one

_STATUS = np.dtype([("evidence_s", np.float64), ("blocks", np.int64), ("is_wrong", np.bool_)], align=True)


class Placement(NamedTuple):
    maps: Floats  # (maps, channels), with that of rest last
    floors: Doubles
    limit: float
    powers: Doubles  # by channel, smoothed
    mixture: Floats  # (1, maps)
    statuses: NDArray[np.void]  # (1,) of _STATUS


def make_placement(signature: Signature) -> Placement:
    maps = np.array([*signature.maps, signature.floors / signature.floors.mean()], np.float32)
    limit = max(LEAST_LIMIT, LIMIT_MARGIN * signature.usual_misfit) if len(signature.maps) else math.inf
    mixture = np.full((1, len(maps)), 1 / len(maps), np.float32)
    return Placement(maps, signature.floors, limit, np.zeros(maps.shape[1]), mixture, np.zeros(1, _STATUS))


@compiled_inner
def follow_placement(placement: Placement, powers: Doubles, trusted_spikes: int, block_s: float) -> bool:
    """Whether the placement is wrong."""
    status, misfit = placement.statuses[0], take_block(placement, powers)
    against_s = 0.0 if math.isnan(misfit) else (misfit - placement.limit) * CHECK_BLOCKS * block_s
    evidence_s = status["evidence_s"] + against_s - SPIKE_CREDIT_S * trusted_spikes
    status["evidence_s"] = min(max(evidence_s, 0.0), MOST_EVIDENCE_S)
    status["is_wrong"] = status["evidence_s"] > (0.0 if status["is_wrong"] else ALARM_S)
    return bool(status["is_wrong"])


@compiled
def take_block(placement: Placement, powers: Doubles) -> float:
    """The misfit, if it is due and the muscle works. Else NaN."""
    status, smoothed, floors = placement.statuses[0], placement.powers, placement.floors
    if math.isnan(powers[0]):
        return math.nan
    status["blocks"] += 1
    loudness = 0.0
    for c in range(len(powers)):
        smoothed[c] += (powers[c] - smoothed[c]) / SMOOTHING_BLOCKS
        loudness += min(smoothed[c], SMOOTHING_BLOCKS * powers[c]) / floors[c] / len(powers)
    if status["blocks"] % CHECK_BLOCKS or loudness < WORKING:
        return math.nan
    return _misfit(placement, ((smoothed + floors) / (smoothed + floors).mean()).astype(np.float32))


@compiled_inner
def _misfit(placement: Placement, found: Floats) -> float:
    """By multiplicative steps that lower the Itakura-Saito divergence, so each channel counts alike."""
    maps, mixture, across = placement.maps, placement.mixture, placement.maps.T.copy()
    fitted, ratios = np.empty((1, len(found)), np.float32), np.empty((2, len(found)), np.float32)
    sums = np.empty((2, len(maps)), np.float32)
    mixture += np.float32(0.1 / len(maps))  # since a weight of 0 could never rise
    for _ in range(STEPS):
        fitted.fill(0)
        sums.fill(0)
        add_product(fitted, mixture, maps)
        for c in range(len(found)):
            ratios[0, c], ratios[1, c] = found[c] / fitted[0, c] ** 2, 1 / fitted[0, c]
        add_product(sums, ratios, across)
        for m in range(len(maps)):
            mixture[0, m] *= sums[0, m] / sums[1, m]
    return float(np.abs(np.log(found / fitted[0])).mean() / 2)
