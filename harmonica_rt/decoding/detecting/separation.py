"""From one level's spatial components to each unit's source and spikes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.decoding.detecting.bank import Bank, make_bank, read_bank
from harmonica_rt.decoding.detecting.detection import Detection, detect, make_detection, restart_detection
from harmonica_rt.decoding.detecting.peeling import Peeling, make_peeling, peel
from harmonica_rt.kernels.compiled import compiled, compiled_inline, compiled_step
from harmonica_rt.model import Axis, Level, MotorUnit

ENERGY_SMOOTHING_FRAMES = 20


class Stages(NamedTuple):
    points: Ints  # along each axis of the tables
    first: Bank  # the first passes of all that is peeled off, then the outputs that read the signal itself
    first_detection: Detection
    peeling: Peeling
    second: Bank  # the outputs that read the residual
    second_detection: Detection
    order: Ints  # the columns of the first bank's outputs, and then of the second's
    energy: Doubles  # (1,), smoothed
    frames_seen: Ints  # (1,), since the last restart


class Separator:
    """Gives a column for the output of each of `units`. All of the level's templates are peeled off."""

    def __init__(self, level: Level, axes: tuple[Axis, ...], units: Sequence[MotorUnit]) -> None:
        points = np.array([axis.points for axis in axes], np.int64)
        table_points = int(points.prod())
        is_late = [unit.output.reads_residual for unit in units]
        late = [unit for unit in units if unit.output.reads_residual]
        early = [unit.first_pass_only() for unit in level.templates]
        early += [unit for unit in units if not unit.output.reads_residual]

        def bank(units: list[MotorUnit]) -> tuple[Bank, Detection]:
            filters = [unit.output for unit in units]
            return (
                make_bank(filters, level.lags, level.spatial.shape[1], table_points),
                make_detection([each.detector for each in filters], [unit.energy_floor for unit in units]),
            )

        self.state = Stages(
            points,
            *bank(early),
            make_peeling(level, [unit.output for unit in late], table_points),
            *bank(late),
            order=np.argsort(is_late, kind="stable"),
            energy=np.zeros(1),
            frames_seen=np.zeros(1, np.int64),
        )

    def restart(self) -> None:
        for memory in _running_state(self.state):
            memory[:] = 0
        restart_detection(self.state.first_detection)
        restart_detection(self.state.second_detection)


def carry_over(old: Stages, new: Stages) -> None:
    """Lets new filters go on where old ones of the same shapes are, with no pause and no lost spike."""
    for before, after in zip(_running_state(old), _running_state(new), strict=True):
        after[:] = before


def _running_state(stages: Stages) -> tuple[NDArray[Any], ...]:
    first, second = stages.first_detection, stages.second_detection
    return (
        stages.first.history, stages.second.history, stages.peeling.residual, stages.peeling.own_responses,
        first.peaks, first.guesses, second.peaks, second.guesses, stages.energy, stages.frames_seen,
    )  # fmt: skip


@compiled
def smooth_energy(components: Floats, state: Doubles) -> Floats:
    """What `MotorUnit.energy_floor` is compared with. `state` carries it from call to call."""
    energy = np.empty(len(components), np.float32)
    for t in range(len(components)):
        squares = 0.0
        for j in range(components.shape[1]):
            squares += components[t, j] * components[t, j]
        state[0] += (squares - state[0]) / ENERGY_SMOOTHING_FRAMES
        energy[t] = state[0]
    return energy


@compiled
def separate(stages: Stages, components: Floats, places: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Sources, scores, the residual and the first bank's sources, of at most MAX_FRAMES.

    A score is 0 except at a spike.
    """
    first_frame = stages.frames_seen[0]
    stages.frames_seen[0] += len(components)
    order, late = stages.order, len(stages.second.lane_of)
    sources = np.empty((len(components), len(order)), np.float32)
    scores = np.empty_like(sources)
    energy = smooth_energy(components, stages.energy)
    readings = read_bank(stages.first, components, places, stages.points, first_frame)
    peaks, shares = detect(stages.first_detection, readings, energy, first_frame)
    _copy_last_columns(sources, scores, order[: len(order) - late], readings[0], peaks)
    residual, first_sources = components, readings[0]
    if late:
        residual, own_responses = peel(stages.peeling, components, shares, places, stages.points)
        readings = read_bank(stages.second, residual, places, stages.points, first_frame)
        for t in range(len(own_responses)):
            for u in range(late):
                readings[0, t, u] += own_responses[t, u]
        peaks, _ = detect(stages.second_detection, readings, energy, first_frame)
        _copy_last_columns(sources, scores, later_passes(stages), readings[0], peaks)
    return sources, scores, residual, first_sources


@compiled_inline
def later_passes(stages: Stages) -> Ints:
    """The columns of the units that are read from the residual."""
    return stages.order[len(stages.order) - len(stages.second.lane_of) :]


@compiled_step
def _copy_last_columns(sources: Floats, scores: Floats, units: Ints, values: Floats, peaks: Floats) -> None:
    skipped = values.shape[1] - len(units)
    for t in range(len(sources)):
        for u in range(len(units)):
            sources[t, units[u]], scores[t, units[u]] = values[t, skipped + u], peaks[t, skipped + u]
