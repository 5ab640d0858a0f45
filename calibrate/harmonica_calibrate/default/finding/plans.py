"""How long each kind of search goes on, and what it accepts."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from harmonica_calibrate.default.trains import Trains

REGAINED_SHARE = 0.85  # of an earlier model's units; with that many, further rounds are not worth the wait


class Round(NamedTuple):
    least_plausibility: float  # of a train that it accepts
    accepts_parts: bool = False  # also trains that hold their unit over only a part of the recording


class Growth(NamedTuple):
    steps: int
    survivors: dict[int, int]  # by step: how many of the best trains are kept after it
    radius_step: float  # by which the trains spread at each step, as a share of an angle's range


@dataclass(frozen=True, eq=False)
class SearchPlan:
    rounds: tuple[Round, ...]
    growth: Growth
    still_growth: Growth  # where the filters follow nothing
    hints: tuple[Trains, ...] = ()  # seeds for every round
    enough_units: float = math.inf


# A doubtful train waits for a cleaner residual: once it is peeled off, its mistakes are hard to undo.
FRESH = SearchPlan(
    rounds=(Round(6.0), Round(5.5), Round(5.0), Round(5.0, True), Round(5.0, True)),
    growth=Growth(12, {0: 40, 2: 24, 4: 16, 8: 12}, 0.08),
    still_growth=Growth(6, {0: 36, 2: 24, 4: 16}, 0.0),
)
LAST_RESORT = Round(5.0, True)  # for a first round in which no train is beyond doubt


def warm_plan(hints: Trains) -> SearchPlan:
    """An earlier model's trains reach the weak units at once, so fewer rounds and steps are needed."""
    survivors = {0: 56, 2: 40, 5: 32}
    return SearchPlan(
        rounds=(Round(5.5), Round(5.0, True), Round(5.0, True), Round(5.0, True)),
        growth=Growth(9, survivors, 2 / 15),
        still_growth=Growth(6, survivors, 0.0),
        hints=(hints,),
        enough_units=REGAINED_SHARE * len(hints),
    )
