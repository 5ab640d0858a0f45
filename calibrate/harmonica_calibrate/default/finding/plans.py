"""How long each kind of search goes on, and what it accepts."""

from dataclasses import dataclass, replace
from typing import NamedTuple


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


# A doubtful train waits for a cleaner residual: once it is peeled off, its mistakes are hard to undo.
FRESH = SearchPlan(
    rounds=(Round(6.0), Round(5.5), Round(5.0), Round(5.0, True), Round(5.0, True)),
    growth=Growth(9, {0: 40, 1: 28, 3: 16, 6: 12}, 0.11),
    still_growth=Growth(6, {0: 36, 2: 24, 4: 16}, 0.0),
)
LAST_RESORT = Round(5.0, True)  # for a first round in which no train is beyond doubt
# Where an earlier model's units are known, the first round reads those.
FURTHER = replace(FRESH, rounds=(Round(5.5), Round(5.0, True), Round(5.0, True)))
