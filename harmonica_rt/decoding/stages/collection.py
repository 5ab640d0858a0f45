"""Collects the spikes of clean frames into a table, and follows each unit's discharge rate."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Flags, Floats, Ints
from harmonica_rt.decoding.stages.bandpass import frame_from
from harmonica_rt.decoding.stages.bank import MAX_FRAMES
from harmonica_rt.kernels.compiled import compiled_inner, compiled_step
from harmonica_rt.model import Level, MotorUnit
from harmonica_rt.outputs.reader import Measures
from harmonica_rt.protocol import RATE_SMOOTHING_S
from harmonica_rt.spikes import Spikes

MAX_SCORE = 2.5  # a unit's spikes keep their height, so a peak above this is an artefact
# Two levels time one discharge within the first of these, and no unit fires twice within the second.
JITTER_FRAMES, SAME_SPIKE_FRAMES = 3, 12
_ID, _LEVEL_COLUMN, _DELAY, _COLUMN, _AHEAD = range(5)

# Times are the frames of discharges, but for `rated_sample`, at which `rate_hz` held.
# The counts are of the spikes since `take_spikes`.
_UNIT = np.dtype(
    [(name, np.float64) for name in ("rate_hz", "rated_sample", "waiting_score")]
    + [(name, np.int64) for name in ("last", "first_unread", "waiting", "count", "reliable_count")]
    + [(name, np.bool_) for name in ("is_aside", "is_waiting_reliable")],
    align=True,
)


class CollectorState(NamedTuple):
    """Only `rows` differ from level to level."""

    decimation: float
    smoothing_samples: float
    # (the level's units, _ID..._AHEAD), by id. The delay runs from a discharge to its report, and a source
    # peaks some frames ahead of that of the unit's slowest level.
    rows: Ints
    sources: Floats  # (frames, the grid's units): a ring of those that are still to be given
    units: NDArray[np.void]  # of _UNIT, by the grid's column
    table: Ints  # (3, room for spikes): the last block's units, samples and emitted samples
    scores: Floats  # and their scores
    doubtful: Flags


class Collector:
    def __init__(self, units: tuple[MotorUnit, ...], decimation: float, rate_hz: float) -> None:
        self._columns = {unit.id: column for column, unit in enumerate(units)}
        self._leads = {unit.id: unit.lead_frames for unit in units}
        self.units, room = np.zeros(len(units), _UNIT), MAX_FRAMES * len(units)
        self.units["last"] = -(1 << 40)
        self._state = CollectorState(
            float(decimation),
            RATE_SMOOTHING_S * rate_hz,
            np.zeros((0, 5), np.int64),
            np.zeros((MAX_FRAMES + max(self._leads.values(), default=0), len(units)), np.float32),
            self.units,
            np.empty((3, room), np.int64),
            np.empty(room, np.float32),
            np.empty(room, np.bool_),
        )

    def columns_of(self, level: Level) -> Ints:
        return np.array([self._columns[unit.id] for unit in level.units], np.int64)

    def state_for(self, level: Level) -> CollectorState:
        rows = [
            (
                unit.id,
                at,
                unit.delay_frames,
                self._columns[unit.id],
                max(self._leads[unit.id] - unit.lead_frames, 0),
            )
            for at, unit in enumerate(level.units)
        ]
        return self._state._replace(rows=np.array(sorted(rows), np.int64).reshape(-1, 5))

    def spikes(self, count: int, is_running: bool) -> Spikes:
        """Those that `collect` has just counted."""
        table, doubtful = self._state.table[:, :count].copy(), self._state.doubtful[:count].copy()
        trusted = ~doubtful if is_running else np.zeros(count, np.bool_)
        return Spikes(table[0], table[1], table[2], self._state.scores[:count].copy(), trusted, doubtful)

    def rates_hz(self, sample: int) -> Doubles:
        """Those of units that are set aside go on too, so that they are right when the units come back."""
        decay = np.exp((self.units["rated_sample"] - sample) / self._state.smoothing_samples)
        return np.asarray(self.units["rate_hz"] * decay)

    def leave(self, state: CollectorState, next_frame: int) -> None:
        """Note which discharges that level has not yet reported, for `take_over`."""
        self.units["first_unread"] = next_frame + JITTER_FRAMES
        self.units["first_unread"][state.rows[:, _COLUMN]] = next_frame - state.rows[:, _DELAY]

    def restart(self) -> None:
        self.units["waiting_score"] = self._state.sources[:] = 0.0


@compiled_step
def place_sources(state: CollectorState, sources: Floats, first_frame: int, next_frame: int) -> None:
    """Delays each, so that it peaks alike at every level. Those before `next_frame` have been given."""
    ring, rows = state.sources, state.rows
    for row in range(len(rows)):
        at, column, start = rows[row, _LEVEL_COLUMN], rows[row, _COLUMN], first_frame + rows[row, _AHEAD]
        slot = max(start, next_frame) % len(ring)
        for t in range(max(next_frame - start, 0), len(sources)):
            ring[slot, column] = sources[t, at]
            slot = slot + 1 if slot + 1 < len(ring) else 0


@compiled_inner
def take_sources(state: CollectorState, first_frame: int, frames: int) -> Floats:
    """(frames, the grid's units); 0 for a unit that the level does not read."""
    taken = np.empty((frames, state.sources.shape[1]), np.float32)
    for t in range(frames):
        row = state.sources[(first_frame + t) % len(state.sources)]
        for column in range(len(row)):
            taken[t, column], row[column] = row[column], 0.0
    return taken


@compiled_step
def take_spikes(state: CollectorState, trusts: Floats, is_rebuilt: bool, measures: Measures) -> int:
    """Each unit's spikes since the last call, and how many in all are trusted. `trusts` are by level's unit.

    Most doubtful spikes are true, so they count, but not beside a rebuilt electrode, which makes false ones.
    """
    trusted = 0
    for column in range(len(state.units)):
        unit = state.units[column]
        trusted += 0 if unit["is_aside"] else unit["reliable_count"]
        measures.spikes[column] = unit["reliable_count"] if is_rebuilt else unit["count"]
        measures.trust[column], unit["count"], unit["reliable_count"] = np.nan, 0, 0
    for row in range(len(state.rows)):
        measures.trust[state.rows[row, _COLUMN]] = trusts[state.rows[row, _LEVEL_COLUMN]]
    return trusted


@compiled_step
def take_over(state: CollectorState, scores: Floats, clean: Flags, reliable: Flags, first_frame: int) -> None:
    """Of a new level's spikes in past frames, those that the old one had yet to report are kept waiting."""
    for row in range(len(state.rows)):
        at, unit = state.rows[row, _LEVEL_COLUMN], state.units[state.rows[row, _COLUMN]]
        for t in range(len(scores)):
            discharge = first_frame + t - state.rows[row, _DELAY]
            if (
                clean[t]
                and 0 < scores[t, at] < MAX_SCORE
                and discharge + JITTER_FRAMES >= unit["first_unread"]
            ):
                unit["waiting"] = max(discharge, unit["first_unread"])  # which keeps its delay within bounds
                unit["waiting_score"], unit["is_waiting_reliable"] = scores[t, at], reliable[t, at]


@compiled_step
def collect(state: CollectorState, scores: Floats, clean: Flags, reliable: Flags, first_sample: int) -> int:
    """Take the separator's scores for the frames from `first_sample` on, and count the spikes to report."""
    first_frame = frame_from(first_sample, state.decimation)
    count = start = 0
    while start < len(scores):
        # One sample can complete two frames, whose spikes are then ordered by unit together.
        emitted = int((first_frame + start) * state.decimation)
        end = frame_from(emitted + 1, state.decimation) - first_frame
        for row in range(len(state.rows)):
            at, unit = state.rows[row, _LEVEL_COLUMN], state.units[state.rows[row, _COLUMN]]
            if start == 0 and unit["waiting_score"] > 0:
                score, unit["waiting_score"] = unit["waiting_score"], 0.0
                if clean[0]:  # else a fault or an artefact may have made it
                    is_reliable = unit["is_waiting_reliable"]
                    count += _report(state, count, row, unit["waiting"], emitted, score, is_reliable)
            for t in range(start, end):
                if clean[t] and 0 < scores[t, at] < MAX_SCORE:
                    discharge = first_frame + t - state.rows[row, _DELAY]
                    count += _report(state, count, row, discharge, emitted, scores[t, at], reliable[t, at])
        start = end
    return count


@compiled_step
def _report(
    state: CollectorState, index: int, row: int, discharge: int, emitted: int, score: float, is_reliable: bool
) -> bool:
    """False for a spike that another level has reported."""
    unit, table = state.units[state.rows[row, _COLUMN]], state.table
    if discharge - unit["last"] < SAME_SPIKE_FRAMES:
        return False
    unit["last"], unit["count"] = discharge, unit["count"] + 1
    table[0, index], table[2, index] = state.rows[row, _ID], emitted
    table[1, index] = math.floor(discharge * state.decimation)
    state.scores[index], state.doubtful[index] = score, unit["is_aside"] or not is_reliable
    if is_reliable:
        unit["reliable_count"] += 1
        unit["rate_hz"] *= np.exp((unit["rated_sample"] - emitted) / state.smoothing_samples)
        unit["rate_hz"] += 1 / RATE_SMOOTHING_S
        unit["rated_sample"] = emitted
    return True
