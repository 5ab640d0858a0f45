"""Applies a model's readouts to what its grids measure in each block. `readout.py` has the equations."""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Ints
from harmonica_rt.kernels.box import Box, boxed
from harmonica_rt.kernels.compiled import compiled, compiled_step
from harmonica_rt.model import Model
from harmonica_rt.model_parts.readout import BLOCK_FRAMES, Readout
from harmonica_rt.outputs.effort import effort_readout
from harmonica_rt.protocol import RATE_SMOOTHING_S

LEAST_TOTAL, MOST_LEAD = 0.01, 5.0  # which bound quick / slow as an effort begins
MOST_DRIVE = 3.0
# The outputs keep their values through what cannot be measured, and what can be makes up for that time.
# They stop when the first of these is owed, and go on again at the second.
STOPPING_DEBT_S, RESUMING_DEBT_S = 0.3, 0.1
MOST_GAP_DEBT_S, MOST_DEBT_S = 0.35, 1.0  # so that they are soon back after one outage, however long

_STATUS = np.dtype(
    [(name, np.float64) for name in ("gap_s", "debt_s", "trust", "drive")] + [("is_stopped", np.bool_)],
    align=True,
)


class Measures(NamedTuple):
    """Of the last block: all grids' channels and units side by side, or one grid's part of those arrays."""

    powers: Doubles  # by channel; NaN where the block could not be measured
    spikes: Doubles  # by unit
    trust: Doubles  # by unit, from 0 to 1; NaN for one that the level of effort does not read


class _State(NamedTuple):
    measures: Measures
    channels: Ints  # which of the measures' the readout takes
    units: Ints
    floors: Doubles
    of_channels: Doubles  # (outputs + 1, channels); the last row is the total
    of_units: Doubles  # (outputs + 1, units)
    in_their_place: Doubles  # as `of_channels`, for the spikes that the amplitude predicts
    importance: Doubles  # by unit; it sums to 1 with that of the units which the model has left out
    low: Doubles
    high: Doubles
    block_s: float
    step: float  # how far a block moves a mean
    rest: float
    exponent: float
    quick: Doubles  # (outputs + 1,)
    slow: Doubles
    values: Doubles
    statuses: NDArray[np.void]  # (1,) of _STATUS


class Outputs(NamedTuple):
    """What a controller follows, from the samples before `sample`. All are 0 unless `usable`."""

    sample: int
    usable: bool
    values: dict[str, float]


def efforts_of(model: Model) -> tuple[Readout, ...]:
    return tuple(map(effort_readout, model.grids, model.signatures))


def output_ranges(model: Model) -> dict[str, list[float]]:
    """By name: the lowest and the highest that each output can be."""
    return {
        name: [float(low), float(high)]
        for each in ((model.readout,) if model.readout else efforts_of(model))
        for name, low, high in zip(each.names, each.low, each.high, strict=True)
    }


class Reader:
    """Each grid writes into its entry of `by_grid`, and `read` then takes the block."""

    def __init__(self, model: Model) -> None:
        widths = np.array([(len(grid.channels), len(grid.units)) for grid in model.grids])
        self.measures = Measures(*(np.zeros(size) for size in widths.sum(axis=0)[[0, 1, 1]]))
        cuts = widths.cumsum(axis=0)[:-1].T[[0, 1, 1]]
        self.by_grid = list(map(Measures, *map(np.split, self.measures, cuts)))
        self.names = tuple(output_ranges(model))
        # Each grid's effort draws on that grid, and a readout of targets on all.
        readouts = [(each, [index]) for index, each in enumerate(efforts_of(model))]
        readouts += [(model.readout, list(range(len(widths))))] if model.readout else []
        self._states = [_make_state(each, model, grids, self.measures) for each, grids in readouts]
        self._efforts, self._joint = self._states[: len(widths)], self._states[len(widths) :]
        self._boxes = [boxed(each) for each in self._states]
        self.read()  # which loads its compiled code, and leaves all at 0
        self.hold(0.0)

    def read(self) -> None:
        self._note_stops([_read_block(box) for box in self._boxes])

    def hold(self, seconds: float) -> None:
        """For a gap in the samples."""
        self._note_stops([_hold(box, float(seconds)) for box in self._boxes])

    def follow_on(self, old: "Reader") -> None:
        """A readout that weighs the channels as before goes on from its smoothed values."""
        for new, before in zip(self._states, old._states, strict=False):
            if np.array_equal(new.of_channels, before.of_channels):
                new.quick[:], new.slow[:], new.values[:] = before.quick, before.slow, before.values

    def outputs(self, sample: int, stops: Sequence[object]) -> Outputs:
        """`stops` are by grid. An output that draws on a stopped one is 0, as the rest could raise it."""
        if self._joint:
            usable = not any(stops)
            values = self._joint[0].values.tolist() if usable else [0.0] * len(self.names)
        else:
            usable = not all(stops)
            values = [0.0 if stops[at] else each.values.item() for at, each in enumerate(self._efforts)]
        return Outputs(sample, usable, dict(zip(self.names, values, strict=True)))

    def drives(self, stops: Sequence[object]) -> list[float | None]:
        """Each grid's effort, smoothed as the rates are."""
        return [None if stops[at] else each.statuses["drive"].item() for at, each in enumerate(self._efforts)]

    @property
    def amplitude_share(self) -> float:
        """1 less the share of the units' weight that is in use."""
        return 1 - float(self._states[-1].statuses[0]["trust"])

    def _note_stops(self, are_stopped: list[bool]) -> None:
        """`hidden` says by grid whether too little could be measured. Gaps that take turns hide them all."""
        own = are_stopped[: len(self._efforts)]
        self.hidden = own if any(own) else [any(are_stopped)] * len(own)


def _make_state(readout: Readout, model: Model, grids: Collection[int], measures: Measures) -> _State:
    owners = [
        (index, channel) for index, grid in enumerate(model.grids) for channel in grid.channels.tolist()
    ]
    channel_at = {channel: at for at, (index, channel) in enumerate(owners) if index in grids}
    unit_at = {unit.id: at for at, unit in enumerate(model.units)}
    rows, kept = np.isin(readout.channels, list(channel_at)), np.isin(readout.unit_ids, list(unit_at))
    channels = np.array([channel_at[each] for each in readout.channels[rows].tolist()], np.int64)
    expected, of_units = readout.expected[rows], np.pad(readout.spikes, ((0, 0), (0, 1)))
    # A unit that has been left out of the model always gives what the amplitude predicts.
    of_channels = (
        np.column_stack([readout.amplitude, readout.total])[rows] + expected[:, ~kept] @ of_units[~kept]
    )
    importance = np.linalg.norm(readout.spikes / (readout.high - readout.low), axis=1)
    block_s, outputs = BLOCK_FRAMES * model.decimation / model.rate_hz, len(readout.names)
    return _State(
        measures,
        channels,
        units=np.array([unit_at[each] for each in readout.unit_ids[kept].tolist()], np.int64),
        floors=_believable(readout.floors[rows], model, channels),
        of_channels=of_channels.T.copy(),
        of_units=of_units[kept].T.copy(),
        in_their_place=(expected[:, kept] @ of_units[kept]).T.copy(),
        importance=importance[kept] / (importance.sum() or 1.0),
        low=readout.low.copy(),
        high=readout.high.copy(),
        block_s=block_s,
        step=1 - math.exp(-block_s / readout.smoothing_s),
        rest=float(readout.rest),
        exponent=float(readout.exponent),
        quick=np.zeros(outputs + 1),
        slow=np.zeros(outputs + 1),
        values=np.zeros(outputs),
        statuses=np.zeros(1, _STATUS),
    )


def _believable(floors: Doubles, model: Model, channels: Ints) -> Doubles:
    """No readout may give a value at rest. An estimate of that rest can be many times too high."""
    resting = np.concatenate([each.floors for each in model.signatures])[channels]
    return np.where(floors < (1.0 if model.grids[0].signature else 0.01) * resting, resting, floors)


@compiled
def _read_block(box: Box[_State]) -> bool:
    """Whether its outputs are stopped."""
    state, status = box.content, box.content.statuses[0]
    measures, quick, slow = state.measures, state.quick, state.slow
    amplitudes = np.empty(len(state.channels))
    for c, channel in enumerate(state.channels):
        if math.isnan(measures.powers[channel]):
            return _hold(box, state.block_s)
        amplitudes[c] = max(measures.powers[channel] - state.floors[c], 0.0) ** (state.exponent / 2)
    trust = _trust(state)
    for o in range(len(quick)):
        estimate = 0.0
        for c in range(len(amplitudes)):
            estimate += amplitudes[c] * (state.of_channels[o, c] + (1 - trust) * state.in_their_place[o, c])
        for u, unit in enumerate(state.units):
            estimate += trust * measures.spikes[unit] * state.of_units[o, u]
        quick[o] += state.step * (estimate - quick[o])
        slow[o] += state.step * (quick[o] - slow[o])
    if not np.isfinite(slow).all():  # as a model's weights may overflow
        return _hold(box, MOST_GAP_DEBT_S)
    total = max(quick[-1], 0.0)
    working = min(max(total / state.rest - 1, 0.0), 1.0)
    lead = working * min((total + LEAST_TOTAL) / (max(slow[-1], 0.0) + LEAST_TOTAL), MOST_LEAD)
    for o in range(len(state.values)):
        state.values[o] = min(max(lead * slow[o], state.low[o]), state.high[o]) + 0.0  # which turns -0 into 0
    step = state.block_s / RATE_SMOOTHING_S
    status["trust"] += step * (trust * state.importance.sum() - status["trust"])
    status["drive"] += step * (min(working * total, MOST_DRIVE) - status["drive"])
    status["gap_s"], status["debt_s"] = 0.0, max(status["debt_s"] - state.block_s, 0.0)
    status["is_stopped"] &= status["debt_s"] > RESUMING_DEBT_S
    return bool(status["is_stopped"])


@compiled
def _hold(box: Box[_State], seconds: float) -> bool:
    state, status = box.content, box.content.statuses[0]
    owed_s = min(seconds, max(MOST_GAP_DEBT_S - status["gap_s"], 0.0))
    status["gap_s"], status["debt_s"] = status["gap_s"] + seconds, min(status["debt_s"] + owed_s, MOST_DEBT_S)
    status["is_stopped"] |= status["debt_s"] > STOPPING_DEBT_S
    if status["gap_s"] > STOPPING_DEBT_S:
        state.quick[:], state.slow[:], state.values[:], status["drive"] = 0.0, 0.0, 0.0, 0.0
    return bool(status["is_stopped"])


@compiled_step
def _trust(state: _State) -> float:
    """The mean over the units that this level of effort reads, by their importance."""
    trusted = in_view = 0.0
    for u, unit in enumerate(state.units):
        if not math.isnan(state.measures.trust[unit]):
            trusted += state.importance[u] * state.measures.trust[unit]
            in_view += state.importance[u]
    return trusted / in_view if in_view else 0.0
