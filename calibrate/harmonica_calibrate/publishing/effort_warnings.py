"""What to tell the user of efforts that were held too briefly, gave no unit, or were left out."""

from collections.abc import Collection, Iterator, Sequence
from itertools import dropwhile

import numpy as np
from scipy import ndimage

from harmonica_calibrate.preparing.efforts import LEAST_LEVEL_S, STEP_FRAMES
from harmonica_calibrate.preparing.front_end import FrontEnd
from harmonica_calibrate.preparing.stretches import Stretch
from harmonica_rt.arrays import Doubles, Flags

SAME_EFFORT = np.log(1.4)  # amplitudes within this factor are one effort
HELD_S = 2.0  # within that factor; a ramp passes through it sooner
PASSED_S = 1.5  # no more is spent at an effort on the way to others
MOST_REST = 0.1  # of the highest amplitude; where no rest stands out, anything under this may be one


def effort_warnings(
    front: FrontEnd, fitted: Collection[Stretch], asked: Sequence[float], rate_hz: float
) -> list[str]:
    """`fitted` are the stretches that gave units, and `asked` a guide's efforts, as shares of the highest."""
    if not (own := [each for each in front.stretches if each in fitted]):
        return []
    where = f" on grid {front.name!r}" if front.name else ""
    is_fitted = np.zeros(len(front.efforts), np.bool_)
    is_fitted[np.concatenate([each.usable_frames for each in own]) // STEP_FRAMES] = True
    thin = _thin(front.efforts / 2, is_fitted, asked, STEP_FRAMES / rate_hz)
    return [*_barren(front, fitted, where), *(f"The effort{where} {each}" for each in thin)]


def _barren(front: FrontEnd, fitted: Collection[Stretch], where: str) -> list[str]:
    """The levels that gave no unit, above the first that did."""
    sizes = {each: float(np.trace(each.covariance)) ** 0.5 for each in front.stretches}
    barren = [each for each in dropwhile(lambda each: each not in fitted, sizes) if each not in fitted]
    return [
        f"No unit was found{where} at {sizes[each] / max(sizes.values()):.0%} "
        "of the highest amplitude. Hold that effort for longer, or stay below it."
        for each in barren
    ]


def _thin(logs: Doubles, is_fitted: Flags, asked: Sequence[float], step_s: float) -> Iterator[str]:
    """`logs` are each step's amplitude, and -inf in a rest."""
    if not (held := _held(logs, round(HELD_S / step_s))):
        return
    logs, is_working = logs - held[0], np.isfinite(logs)
    efforts = np.log(asked) if len(asked) else np.array(held) - held[0]
    if not len(asked) and np.count_nonzero(~is_working) * step_s < PASSED_S / 2:
        efforts = efforts[efforts > np.log(MOST_REST)]
    distances = np.abs(logs[is_working, None] - efforts)
    is_at = (distances < SAME_EFFORT) | (distances == distances.min(axis=1, keepdims=True)) * bool(len(asked))
    lowest_fitted = np.quantile(logs[is_working & is_fitted], 0.1) if is_fitted[is_working].any() else 0.0
    for effort, steps in zip(efforts, is_at.T, strict=True) if len(efforts) > 1 else ():
        name, seconds = f"at {np.exp(effort):.0%} of the highest", np.count_nonzero(steps) * step_s
        has_filters = 2 * np.count_nonzero(is_fitted[is_working][steps]) > np.count_nonzero(steps)
        mend = "If it will be used, record again and hold it for 10 s."
        if seconds < PASSED_S:
            yield f"{name} was left out: it was asked for, but not held. {mend}"
        elif seconds < LEAST_LEVEL_S and (len(asked) or effort == 0 or not has_filters):
            yield f"{name} is thin: {seconds:.0f} s are too few to give it filters of its own. {mend}"
        elif effort < lowest_fitted and not has_filters:
            yield f"{name} was left out, as it gave few units. A higher effort's filters read it, less well."


def _held(logs: Doubles, steps: int) -> list[float]:
    """The efforts at which the muscle stayed for that many steps, from the highest down."""
    highest, lowest = ndimage.maximum_filter1d(logs, steps), ndimage.minimum_filter1d(logs, steps)
    is_steady = highest < lowest + SAME_EFFORT
    left, found = (highest + lowest)[is_steady] / 2, []
    while len(left):
        found.append(float(np.median(left[left > left.max() - SAME_EFFORT])))
        left = left[left < found[-1] - SAME_EFFORT]
    return found
