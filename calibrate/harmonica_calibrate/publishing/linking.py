"""Says which candidates of a grid's levels are one motor unit.

A level's filters reject all the units of a lower effort too, so they can read its stretch. Where a filter
gives a lower candidate's spikes there, at its own unit's full height, the two are one unit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np

from harmonica_calibrate.numerics.sharing import shared_map
from harmonica_calibrate.preparing.stretches import Stretch
from harmonica_calibrate.publishing.candidates import LEAST_PUBLISHED_SPIKES, Candidate, read_stretch
from harmonica_rt.arrays import Floats
from harmonica_rt.model import NO_ID, Axis
from harmonica_rt.scoring.agreement import DUPLICATE_RATE_OF_AGREEMENT, agreement

OWN_HEIGHTS = (0.75, 1.35)  # a similar unit's spikes can pass the threshold too, but lower
MOST_HIDDEN = 2  # units for each that a level adds, since it also reads the shared ones better


@dataclass(eq=False)
class LinkedUnit:
    """At most one candidate of each level."""

    lateness: dict[Candidate, int]  # the frames by which each times a discharge later than the first does
    fires_in: set[Stretch] = field(default_factory=set)  # of lower efforts

    @property
    def id(self) -> int:
        """From given spikes or an earlier model, or NO_ID."""
        return max(each.unit.id for each in self.lateness)

    @property
    def f1(self) -> float:
        return max(each.unit.quality.f1 for each in self.lateness)


class _Link(NamedTuple):
    agreement: float
    lower: Candidate
    upper: Candidate
    late_frames: int  # the upper's time of a discharge, less the lower's


def link_levels(
    levels: Sequence[Sequence[Candidate]], axes: tuple[Axis, ...], places: Floats, rate_hz: float
) -> list[LinkedUnit]:
    """`levels` hold the sound candidates of each, by rising effort."""
    units = {each: LinkedUnit({each: 0}) for level in levels for each in level}
    pairs, links = list(combinations(filter(None, levels), 2)), []
    readings = shared_map(
        lambda pair: read_stretch(pair[0][0].stretch, pair[1][0].level, axes, places), pairs
    )
    for (lower, upper), read in zip(pairs, readings, strict=True):
        firing = {each.unit: each for each in read if _is_its_own(each)}
        for each in upper:
            if below := firing.get(each.unit):
                units[each].fires_in.add(below.stretch)
                links += _shared_spikes(lower, each, below, rate_hz)
            links += [_Link(0.0, other, each, 0) for other in lower if other.unit.id == each.unit.id != NO_ID]
    for link in sorted(links, key=lambda link: -link.agreement):
        units |= _joined(units, link)
    return list(dict.fromkeys(units.values()))


def outdone_level(levels: Sequence[Sequence[Candidate]], units: Sequence[LinkedUnit]) -> Sequence[Candidate]:
    """The lowest level, if it would hide far more of the next one's units than it adds. Else nothing."""
    if len(fitted := [level for level in levels if level]) < 2:
        return ()
    lower, upper = (level[0].stretch for level in fitted[:2])
    read_in = {unit: {each.stretch for each in unit.lateness} & {lower, upper} for unit in units}
    added = sum(read_in[unit] == {lower} for unit in units)
    hidden = sum(read_in[unit] == {upper} and lower in unit.fires_in for unit in units)
    return fitted[0] if hidden > MOST_HIDDEN * added else ()


def _is_its_own(read: Candidate) -> bool:
    heights = read.trace.source[read.trace.peaks]
    return len(heights) >= LEAST_PUBLISHED_SPIKES and bool(
        OWN_HEIGHTS[0] < np.median(heights) < OWN_HEIGHTS[1]
    )


def _shared_spikes(
    lower: Sequence[Candidate], upper: Candidate, read: Candidate, rate_hz: float
) -> list[_Link]:
    """`read` is what the upper candidate's filter gives on the lower ones' stretch."""
    discharges = read.trace.peaks - read.unit.lead_frames
    shared = {
        each: agreement(discharges, each.trace.peaks - each.unit.lead_frames, rate_hz) for each in lower
    }
    return [
        _Link(found.rate_of_agreement, each, upper, found.shift)
        for each, found in shared.items()
        if found.rate_of_agreement >= DUPLICATE_RATE_OF_AGREEMENT
    ]


def _joined(units: Mapping[Candidate, LinkedUnit], link: _Link) -> dict[Candidate, LinkedUnit]:
    """Nothing, if the link would put two candidates of one level or two ids in one unit."""
    lower, upper = units[link.lower], units[link.upper]
    stretches = [{each.stretch for each in unit.lateness} for unit in (lower, upper)]
    if stretches[0] & stretches[1] or len({lower.id, upper.id} - {NO_ID}) > 1:
        return {}
    shift = lower.lateness[link.lower] + link.late_frames - upper.lateness[link.upper]
    lateness = lower.lateness | {each: late + shift for each, late in upper.lateness.items()}
    return dict.fromkeys(lateness, LinkedUnit(lateness, lower.fires_in | upper.fires_in))
