"""Applies a model's readouts to what its grids measure in each block. `readout.py` has the equations."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Ints
from harmonica_rt.kernels.box import Box, boxed
from harmonica_rt.kernels.compiled import compiled, compiled_step
from harmonica_rt.model import Model
from harmonica_rt.outputs.effort import effort_readout
from harmonica_rt.protocol import RATE_SMOOTHING_S
from harmonica_rt.readout import BLOCK_FRAMES, Readout

LEAST_TOTAL, MOST_LEAD = 0.01, 5.0  # which bound quick / slow as an effort begins
LONGEST_HOLD_S = 0.3  # through which the outputs keep their values, where no block can be measured
# A block's total may pass its mean by this factor and this much, or by more if the block before did too.
MOST_RISE, FREE_RISE = 1.6, 0.15
AFTERMATH_S = 0.05  # after a hold, in which it may hardly rise at all
_QUICK, _SLOW = range(2)
_HELD_S, _CLEAN_S, _TRUST, _LAST_TOTAL = range(4)


class Measures(NamedTuple):
    """Of the last block: all grids' channels and units side by side, or one grid's part of those arrays."""

    powers: Doubles  # by channel; NaN where the block was not clean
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
    limits: Doubles  # (low and high, outputs)
    settings: Doubles  # a block's length, how far it moves a mean, the total of rest, and the exponent
    amplitudes: Doubles
    means: Doubles  # (_QUICK and _SLOW, outputs + 1)
    status: Doubles  # (_HELD_S..._LAST_TOTAL,)
    values: Doubles


class Outputs(NamedTuple):
    """What a controller follows, from the samples before `sample`. All are 0 unless `usable`."""

    sample: int
    usable: bool
    values: dict[str, float]


def readouts_of(model: Model) -> tuple[Readout, ...]:
    return (model.readout,) if model.readout else tuple(map(effort_readout, model.grids))


def output_ranges(model: Model) -> dict[str, list[float]]:
    """By name: the lowest and the highest that each output can be."""
    return {
        name: [float(low), float(high)]
        for each in readouts_of(model)
        for name, low, high in zip(each.names, each.low, each.high, strict=True)
    }


class Reader:
    """Each grid writes into its entry of `by_grid`, and `read` then takes the block."""

    def __init__(self, model: Model) -> None:
        widths = np.array([(len(grid.channels), len(grid.units)) for grid in model.grids])
        self.measures = Measures(*(np.zeros(size) for size in widths.sum(axis=0)[[0, 1, 1]]))
        cuts = widths.cumsum(axis=0)[:-1].T[[0, 1, 1]]
        self.by_grid = list(map(Measures, *map(np.split, self.measures, cuts)))
        self.readouts = readouts_of(model)
        self.names = tuple(name for each in self.readouts for name in each.names)
        # A readout of targets draws on all grids, and one of effort on its own.
        self._grids = [range(len(widths))] if model.readout else [[index] for index in range(len(widths))]
        self._states = [
            _make_state(each, model, grids, self.measures)
            for each, grids in zip(self.readouts, self._grids, strict=True)
        ]
        self._boxes = [boxed(each) for each in self._states]
        self.measures.powers[:] = math.nan
        self.read()  # which loads its compiled code, and takes nothing in

    def read(self) -> None:
        for box in self._boxes:
            _read_block(box)

    def hold(self, seconds: float) -> None:
        """For a gap in the samples."""
        for state in self._states:
            state.status[_HELD_S] += seconds
            state.means[:] *= state.status[_HELD_S] <= LONGEST_HOLD_S

    def outputs(self, sample: int, is_link_sound: bool, withheld_grids: Collection[int]) -> Outputs:
        """An output that draws on a grid at fault is 0, since what is left of it could be higher."""
        values: list[float] = []
        usable = False
        for state, grids in zip(self._states, self._grids, strict=True):
            is_whole = is_link_sound and state.status[_HELD_S] <= LONGEST_HOLD_S
            is_whole = is_whole and not any(grid in withheld_grids for grid in grids)
            values += state.values.tolist() if is_whole else [0.0] * len(state.values)
            usable = usable or bool(is_whole)
        return Outputs(sample, usable, dict(zip(self.names, values, strict=True)))

    @property
    def amplitude_share(self) -> float:
        """1 less the share of the units' weight that is in use."""
        return 1 - float(max(state.status[_TRUST] for state in self._states))


def _make_state(readout: Readout, model: Model, grids: Collection[int], measures: Measures) -> _State:
    owners = [
        (index, channel) for index, grid in enumerate(model.grids) for channel in grid.channels.tolist()
    ]
    channel_at = {channel: at for at, (index, channel) in enumerate(owners) if index in grids}
    unit_at = {unit.id: at for at, unit in enumerate(model.units)}
    rows, kept = np.isin(readout.channels, list(channel_at)), np.isin(readout.unit_ids, list(unit_at))
    expected, of_units = readout.expected[rows], np.pad(readout.spikes, ((0, 0), (0, 1)))
    # A unit that has been left out of the model always gives what the amplitude predicts.
    of_channels = (
        np.column_stack([readout.amplitude, readout.total])[rows] + expected[:, ~kept] @ of_units[~kept]
    )
    importance = np.linalg.norm(readout.spikes / (readout.high - readout.low), axis=1)
    block_s, outputs = BLOCK_FRAMES * model.decimation / model.rate_hz, len(readout.names)
    step = 1 - math.exp(-block_s / readout.smoothing_s)
    return _State(
        measures,
        channels=np.array([channel_at[each] for each in readout.channels[rows].tolist()], np.int64),
        units=np.array([unit_at[each] for each in readout.unit_ids[kept].tolist()], np.int64),
        floors=readout.floors[rows].astype(np.float64),
        of_channels=of_channels.T.copy(),
        of_units=of_units[kept].T.copy(),
        in_their_place=(expected[:, kept] @ of_units[kept]).T.copy(),
        importance=importance[kept] / (importance.sum() or 1.0),
        limits=np.array([readout.low, readout.high]),
        settings=np.array([block_s, step, readout.rest, readout.exponent]),
        amplitudes=np.zeros(rows.sum()),
        means=np.zeros((2, outputs + 1)),
        status=np.array([0.0, math.inf, 0.0, math.inf]),
        values=np.zeros(outputs),
    )


@compiled
def _read_block(box: Box[_State]) -> None:
    state = box.content
    measures, amplitudes, means, status = state.measures, state.amplitudes, state.means, state.status
    block_s, step, rest, exponent = state.settings
    for c, channel in enumerate(state.channels):
        if math.isnan(measures.powers[channel]):
            status[_HELD_S] += block_s
            if status[_HELD_S] > LONGEST_HOLD_S:
                means.fill(0.0)
            return
        amplitudes[c] = max(measures.powers[channel] - state.floors[c], 0.0) ** (exponent / 2)
    is_within_limit, trust = _limit_rise(state), _trust(state)
    trust *= is_within_limit
    status[_TRUST] += (trust * state.importance.sum() - status[_TRUST]) * block_s / RATE_SMOOTHING_S
    for o in range(means.shape[1]):
        estimate = 0.0
        for c in range(len(amplitudes)):
            estimate += amplitudes[c] * (state.of_channels[o, c] + (1 - trust) * state.in_their_place[o, c])
        for u, unit in enumerate(state.units):
            estimate += trust * measures.spikes[unit] * state.of_units[o, u]
        means[_QUICK, o] += step * (estimate - means[_QUICK, o])
        means[_SLOW, o] += step * (means[_QUICK, o] - means[_SLOW, o])
    quick, slow = max(means[_QUICK, -1], 0.0), max(means[_SLOW, -1], 0.0)
    lead = min((quick + LEAST_TOTAL) / (slow + LEAST_TOTAL), MOST_LEAD) * min(max(quick / rest - 1, 0.0), 1.0)
    for o in range(len(state.values)):
        # Adding 0 turns -0 into 0.
        state.values[o] = min(max(lead * means[_SLOW, o], state.limits[0, o]), state.limits[1, o]) + 0.0


@compiled_step
def _limit_rise(state: _State) -> bool:
    """Scales down what may be an artefact that the guards missed, or its tail. Gives whether all is well."""
    status, mean, total = state.status, state.means[_QUICK, -1], 0.0
    block_s, _, rest, _ = state.settings
    for c, amplitude in enumerate(state.amplitudes):
        total += amplitude * state.of_channels[-1, c]
    has_begun = math.isfinite(status[_LAST_TOTAL])  # a stream may start in mid-grip
    status[_CLEAN_S] = 0.0 if status[_HELD_S] and has_begun else status[_CLEAN_S] + block_s
    is_aftermath = status[_CLEAN_S] < AFTERMATH_S
    limit = mean + 2 * rest if is_aftermath else MOST_RISE * max(mean, status[_LAST_TOTAL]) + FREE_RISE
    status[_HELD_S], status[_LAST_TOTAL] = 0.0, total
    for c in range(len(state.amplitudes) if total > limit else 0):
        state.amplitudes[c] *= limit / total
    return bool(total <= limit and not is_aftermath)


@compiled_step
def _trust(state: _State) -> float:
    """The mean over the units that this level of effort reads, by their importance."""
    trusted = in_view = 0.0
    for u, unit in enumerate(state.units):
        if not math.isnan(state.measures.trust[unit]):
            trusted += state.importance[u] * state.measures.trust[unit]
            in_view += state.importance[u]
    return trusted / in_view if in_view else 0.0
