"""Names what the outputs' meter finds: interference, and a grid that no longer lies where it did."""

import math
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.decoding.policy import flag
from harmonica_rt.kernels.compiled import compiled_inner
from harmonica_rt.model_parts.signature import Signature
from harmonica_rt.outputs.muscle import Meter, make_meter
from harmonica_rt.outputs.placement import Placement, follow_placement, make_placement

LEGIBLE_S = 0.1  # for so long the meter must have read the muscle through a disturbance of the whole grid
INTERFERENCE, PLACEMENT, DISTURBED = map(flag, ("interference", "placement", "disturbed"))
_NOTICES = {
    "interference": "Something that is not the muscle reaches the electrodes, and is left out of the "
    "outputs. Check the reference, the ground and the motor's wiring.",
    "placement": "The muscle's power lies otherwise over the grid than in calibration. "
    "Check the grid's place and its connectors, or calibrate again.",
}


class MuscleWatch(NamedTuple):
    meter: Meter
    placement: Placement
    legible_s: Doubles  # (1,)


def make_muscle_watch(signature: Signature) -> MuscleWatch:
    return MuscleWatch(make_meter(signature), make_placement(signature), np.full(1, np.inf))


def notices_of(causes: int) -> dict[str, str]:
    return {cause: text for cause, text in _NOTICES.items() if causes & flag(cause)}


@compiled_inner
def review_muscle(watch: MuscleWatch, powers: Doubles, spikes: int, too_many: int, block_s: float) -> int:
    """The causes that hold, after a block with so many trusted spikes. `too_many` electrodes have failed.

    DISTURBED says that a fault of the whole grid, if there is one, hides only the spikes. Electrodes that
    fail apart have a foreign pattern each, whereas one cause has one for all.
    """
    status, most_patterns = watch.meter.statuses[0], len(watch.meter.strongest)
    are_apart = too_many > 0 and status["foreign_patterns"] > max(1.5, 0.7 * min(too_many, most_patterns))
    watch.legible_s[0] = 0.0 if math.isnan(powers[0]) or are_apart else watch.legible_s[0] + block_s
    causes = PLACEMENT if follow_placement(watch.placement, powers, spikes, block_s) else 0
    causes |= INTERFERENCE if status["is_named"] else 0
    return causes | (DISTURBED if watch.legible_s[0] > LEGIBLE_S else 0)
