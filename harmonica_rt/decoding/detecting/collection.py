"""Collects the spikes into a table, each with its cause, and follows each unit's discharge rate."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Flags, Floats, Ints
from harmonica_rt.decoding.conditioning.bandpass import frame_from
from harmonica_rt.decoding.detecting.bank import MAX_FRAMES
from harmonica_rt.decoding.policy import DISTRUSTS, DOUBTS, FLAGGED, WITHHOLDS, flag
from harmonica_rt.kernels.compiled import compiled_step
from harmonica_rt.model import Level, MotorUnit
from harmonica_rt.outputs.reader import Measures
from harmonica_rt.protocol import RATE_SMOOTHING_S
from harmonica_rt.spikes import Spikes

MAX_SCORE = 2.5  # a unit's spikes keep their height, so a peak above this is an artefact
# Two levels time one discharge within the first of these, and no unit fires twice within the second.
JITTER_FRAMES, SAME_SPIKE_FRAMES = 3, 12
TOO_TALL, POOR_HEALTH = flag("too_tall"), flag("poor_health")
_REASONS = np.array(["", *FLAGGED])

# The delay runs from a discharge to its report. A source peaks some frames ahead of the slowest level's.
_ROW = np.dtype([(name, np.int64) for name in ("id", "level_column", "delay", "column", "ahead")])
# Times are the frames of discharges, but for `rated_sample`, at which `rate_hz` held. The counts are since
# `take_spikes`, and a typical spike has no cause of doubt but its unit's health.
_UNIT = np.dtype(
    [(name, np.float64) for name in ("rate_hz", "rated_sample", "waiting_score")]
    + [(name, np.int64) for name in ("last", "first_unread", "waiting", "waiting_causes", "count", "typical")]
)
_STATUS = np.dtype([(name, np.int64) for name in ("causes", "earlier_causes", "trusted")])  # by review


class CollectorState(NamedTuple):
    """Only `rows` differ from level to level. The last six are the latest spikes, as in `Spikes`."""

    decimation: float
    smoothing_samples: float
    keeps_withheld: bool
    rows: NDArray[np.void]  # of _ROW: the level's units, by id
    sources: Floats  # (frames, the grid's units): a ring of those that are still to be given
    units: NDArray[np.void]  # of _UNIT, by the grid's column
    statuses: NDArray[np.void]  # (1,) of _STATUS
    table: Ints  # (4, room): units, samples, emitted samples, and the reasons' places in _REASONS
    scores: Floats
    verdicts: Flags  # (2, room): trusted, and doubtful


class Collector:
    def __init__(self, units: tuple[MotorUnit, ...], decimation: float, rate_hz: float, keeps_withheld: bool):
        self._columns = {unit.id: column for column, unit in enumerate(units)}
        self._leads = {unit.id: unit.lead_frames for unit in units}
        self._units, room = np.zeros(len(units), _UNIT), MAX_FRAMES * len(units)
        self._units["last"] = -(1 << 40)
        self._state = CollectorState(
            float(decimation),
            RATE_SMOOTHING_S * rate_hz,
            keeps_withheld,
            np.zeros(0, _ROW),
            np.zeros((MAX_FRAMES + max(self._leads.values(), default=0), len(units)), np.float32),
            self._units,
            np.zeros(1, _STATUS),
            np.empty((4, room), np.int64),
            np.empty(room, np.float32),
            np.empty((2, room), np.bool_),
        )

    def columns_of(self, level: Level) -> Ints:
        return np.array([self._columns[unit.id] for unit in level.units], np.int64)

    def state_for(self, level: Level) -> CollectorState:
        aheads = (max(self._leads[unit.id] - unit.lead_frames, 0) for unit in level.units)
        rows = [
            (unit.id, at, unit.delay_frames, self._columns[unit.id], ahead)
            for at, (unit, ahead) in enumerate(zip(level.units, aheads, strict=True))
        ]
        return self._state._replace(rows=np.array(sorted(rows), _ROW))

    def spikes(self, count: int) -> Spikes:
        """Those that `collect` has just counted."""
        state = self._state
        table, verdicts = state.table[:, :count].copy(), state.verdicts[:, :count].copy()
        scores, reasons = state.scores[:count].copy(), _REASONS.take(table[3])
        return Spikes(table[0], table[1], table[2], scores, verdicts[0], verdicts[1], reasons)

    def rates_hz(self, sample: int) -> Doubles:
        """Those of units that are set aside go on too, so that they are right when the units come back."""
        decay = np.exp((self._units["rated_sample"] - sample) / self._state.smoothing_samples)
        return np.asarray(self._units["rate_hz"] * decay)

    def leave(self, state: CollectorState, next_frame: int) -> None:
        """Note which discharges that level has not yet reported, for `take_over`."""
        self._units["first_unread"] = next_frame + JITTER_FRAMES
        self._units["first_unread"][state.rows["column"]] = next_frame - state.rows["delay"]

    def follow_on(self, old: "Collector") -> None:
        """A discharge that another model has reported under the same id is not reported again."""
        for unit in self._columns.keys() & old._columns:
            own = self._units[self._columns[unit]]
            own["last"] = max(own["last"], old._units[old._columns[unit]]["last"])

    def restart(self) -> None:
        self._units["waiting_score"] = self._state.sources[:] = 0.0


@compiled_step
def place_sources(state: CollectorState, sources: Floats, first_frame: int, next_frame: int) -> None:
    """Delays each, so that it peaks alike at every level. Those before `next_frame` have been given."""
    ring = state.sources
    for row in state.rows:
        at, column, start = row["level_column"], row["column"], first_frame + row["ahead"]
        slot = max(start, next_frame) % len(ring)
        for t in range(max(next_frame - start, 0), len(sources)):
            ring[slot, column] = sources[t, at]
            slot = slot + 1 if slot + 1 < len(ring) else 0


@compiled_step
def take_sources(state: CollectorState, first_frame: int, taken: Floats) -> None:
    """(frames, the grid's units); 0 for a unit that the level does not read."""
    for t in range(len(taken)):
        row = state.sources[(first_frame + t) % len(state.sources)]
        for column in range(len(row)):
            taken[t, column], row[column] = row[column], 0.0


@compiled_step
def take_causes(state: CollectorState) -> int:
    """Those of any frame since the last call but one, since a spike is reported after its discharge."""
    status = state.statuses[0]
    causes = status["causes"] | status["earlier_causes"]
    status["causes"], status["earlier_causes"] = 0, status["causes"]
    return int(causes)


@compiled_step
def take_spikes(state: CollectorState, trusts: Floats, is_rebuilt: bool, measures: Measures) -> int:
    """Each unit's spikes since the last call, and how many were trusted. `trusts` are by the level's unit.

    Most doubtful spikes are true, so they count, but not beside a rebuilt electrode, which makes false ones.
    """
    for column, unit in enumerate(state.units):
        measures.spikes[column] = unit["typical"] if is_rebuilt else unit["count"]
        measures.trust[column], unit["count"], unit["typical"] = np.nan, 0, 0
    for row in state.rows:
        measures.trust[row["column"]] = trusts[row["level_column"]]
    trusted, state.statuses[0]["trusted"] = state.statuses[0]["trusted"], 0
    return int(trusted)


@compiled_step
def take_over(
    state: CollectorState, scores: Floats, clean: Flags, doubts: Ints, causes: int, first_frame: int
) -> None:
    """Of a new level's spikes in past frames, those that the old one had yet to report are kept waiting."""
    for row in state.rows:
        at, unit = row["level_column"], state.units[row["column"]]
        for t in range(len(scores)):
            discharge, is_spike = first_frame + t - row["delay"], clean[t] and 0 < scores[t, at] < MAX_SCORE
            if is_spike and discharge + JITTER_FRAMES >= unit["first_unread"]:
                unit["waiting"] = max(discharge, unit["first_unread"])  # which keeps its delay within bounds
                unit["waiting_score"], unit["waiting_causes"] = scores[t, at], doubts[t, at] | causes


@compiled_step
def collect(
    state: CollectorState, scores: Floats, causes: Ints, doubts: Ints, standing: int, first_sample: int
) -> int:
    """Counts the spikes to report. `causes` are by frame, `doubts` by spike, and `standing` holds for all."""
    first_frame = frame_from(first_sample, state.decimation)
    count = start = 0
    for each in causes:
        state.statuses[0]["causes"] |= each | standing
    while start < len(scores):
        # One sample can complete two frames, whose spikes are then ordered by unit together.
        emitted = int((first_frame + start) * state.decimation)
        end = frame_from(emitted + 1, state.decimation) - first_frame
        if start and _is_silent(scores, start, end):
            start = end
            continue
        for index, row in enumerate(state.rows):
            at, unit = row["level_column"], state.units[row["column"]]
            if start == 0 and unit["waiting_score"] > 0:
                score, unit["waiting_score"] = unit["waiting_score"], 0.0
                own = unit["waiting_causes"] | causes[0] & WITHHOLDS  # a fault may have made it
                count += _report(state, count, index, unit["waiting"], emitted, score, own, standing)
            for t in range(start, end):
                if scores[t, at] > 0:
                    own = causes[t] | doubts[t, at] | (0 if scores[t, at] < MAX_SCORE else TOO_TALL)
                    discharge = first_frame + t - row["delay"]
                    count += _report(state, count, index, discharge, emitted, scores[t, at], own, standing)
        start = end
    return count


@compiled_step
def _is_silent(scores: Floats, start: int, end: int) -> bool:
    """As most frames are. Counting vectorises, where looking at each unit in turn does not."""
    spikes = 0
    for t in range(start, end):
        for at in range(scores.shape[1]):
            spikes += scores[t, at] > 0
    return spikes == 0


@compiled_step
def _report(
    state: CollectorState,
    at: int,
    row: int,
    discharge: int,
    emitted: int,
    score: float,
    own: int,
    standing: int,
) -> bool:
    """False for a spike that is left out, or that another level has reported."""
    unit, table, causes = state.units[state.rows[row]["column"]], state.table, (own | standing) & DISTRUSTS
    if discharge - unit["last"] < SAME_SPIKE_FRAMES or (own & WITHHOLDS and not state.keeps_withheld):
        return False
    causes = causes & WITHHOLDS or causes  # so that its reason tells a withheld spike
    table[0, at], table[1, at] = state.rows[row]["id"], math.floor(discharge * state.decimation)
    table[2, at], table[3, at] = emitted, math.frexp(causes & -causes)[1]  # which counts to the lowest bit
    state.scores[at], state.verdicts[0, at], state.verdicts[1, at] = score, causes == 0, own & DOUBTS != 0
    if not own & WITHHOLDS:
        unit["last"], unit["count"] = discharge, unit["count"] + 1
    state.statuses[0]["trusted"] += own & DOUBTS == 0
    if not own & DOUBTS & ~POOR_HEALTH:
        unit["typical"] += 1
        unit["rate_hz"] *= np.exp((unit["rated_sample"] - emitted) / state.smoothing_samples)
        unit["rate_hz"] += 1 / RATE_SMOOTHING_S
        unit["rated_sample"] = emitted
    return True
