"""Rids a comparator of its duplicates as the paper's recipe rids itself: without the true spikes."""

from collections.abc import Callable
from typing import TypeAlias

import torch

from harmonica_calibrate.paper.detection import LEAST_DETECTED_SPIKES
from harmonica_calibrate.paper.reading import estimate_f1
from harmonica_rt.arrays import Ints
from harmonica_rt.recording import Recording
from harmonica_rt.scoring.agreement import is_duplicate

Decode: TypeAlias = Callable[[Recording], dict[int, Ints]]


def distinct(decode: Decode, calibration: Recording) -> Decode:
    """Of sources that are one unit on the calibration take, keep the one with the best estimated F1."""
    trains = {
        unit: train for unit, train in decode(calibration).items() if len(train) >= LEAST_DETECTED_SPIKES
    }
    kept: list[int] = []
    for unit in sorted(trains, key=lambda unit: -estimate_f1(torch.from_numpy(trains[unit]))):
        if not any(is_duplicate(trains[unit], trains[other], calibration.rate_hz) for other in kept):
            kept.append(unit)
    return lambda take: {unit: train for unit, train in decode(take).items() if unit in kept}
