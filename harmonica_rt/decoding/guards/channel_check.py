"""Finds electrodes that disagree with the others, takes them out at once, and back in when they agree again.

Neighbouring electrodes see nearly the same signal, so each has a small discrepancy. A channel's "excess" is
its squared discrepancy over the level of the rest, which effort raises too, or over that of its neighbours,
under which a muscle may work alone. Excess adds up in a CUSUM, and a gross fault takes that to its limit
within one frame, so the fault does not reach the filters.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Flags, Floats, Ints
from harmonica_rt.decoding.conditioning.discrepancies import (
    Projection,
    make_projection,
    project,
    relative_power,
    steadied_covariance,
)
from harmonica_rt.decoding.conditioning.repair import Repair, no_repair, rebuild, take_out
from harmonica_rt.kernels.compiled import compiled_step
from harmonica_rt.model import Grid

USUAL_EXCESS = np.float32(6)  # only more than this is evidence of a fault
SUSPECT_EXCESS = 4.0  # on average, which can already make false spikes
ALARM = np.float32(200)  # the evidence that takes a channel out; less does not affect the filters
OUTLIER = np.float32(8)  # the most excess that one channel adds to the level
HYSTERESIS = 1.3  # on the error of a channel that is out
NEIGHBOURS, NEIGHBOUR_FRAMES = 4, np.float32(64)  # the channels most like one, and their level's smoothing
NEIGHBOUR_MARGIN, MOST_LEVEL = 3.0, np.float32(25)  # one nearer the muscle may rise so much further
TOLERATED_SHARE = 0.1  # of the channels may have failed, with spikes still given

FRESH_S = 0.012  # for which a change of the repair bends an artefact's pattern
GLITCH_S = 0.03  # a channel that was not reported comes back after this long without an alarm
HEALED_S = 0.5  # and one that was, after this long
STIMULUS_S = 0.002  # and those that a recurring artefact took out, or the check would be full until the next
FAILED_S = 0.05  # a gross fault is reported once it has lasted this long
GROSS_EXCESS = 100.0
FAILED_DOSE_S = 1.0  # a milder one, once its excess times its length comes to this
KEPT_IN_NOISE = 0.7  # of that dose at each review, so that only a gross fault is reported while noise lasts

_FIXED_POINT = np.float32(2**20)  # only sums of integers vectorise
_TIMER = np.dtype([(name, np.float64) for name in ("out_s", "calm_s", "dose_s")])  # since it was taken out


class Channels(NamedTuple):
    evidence: Floats
    weight: Floats  # 0 for one that is out, and over 1 beside one
    measured: Floats
    own: Floats  # its level of discrepancy
    around: Floats  # and its neighbours'


class ChannelCheck(NamedTuple):
    projection: Projection
    repair: Repair
    channels: Channels
    neighbours: Ints  # (channels, NEIGHBOURS)
    leaks: Floats  # the share of a channel's own fault that shows in its neighbours' mean level
    timers: NDArray[np.void]  # by channel, of _TIMER
    failed: Flags  # out, and reported
    unsteady_s: Doubles  # (1,): what is left of FRESH_S
    scratch: Floats  # two frames
    spare_components: Floats  # of one


def make_channel_check(grid: Grid) -> ChannelCheck:
    count, covariance = len(grid.channels), steadied_covariance(grid)
    likeness = np.abs(covariance) / np.sqrt(covariance.diagonal()) * (1 - np.eye(count))
    neighbours = np.argsort(-likeness, axis=1)[:, : min(NEIGHBOURS, count - 1)].copy()
    repair = no_repair(covariance, capacity=2 * int(TOLERATED_SHARE * count) + 1)
    shared = np.square(repair.precision) / np.outer(*[repair.precision.diagonal()] * 2)
    check = ChannelCheck(
        make_projection(grid),
        repair,
        channels=Channels(*np.zeros((5, count), np.float32)),
        neighbours=neighbours,
        leaks=np.take_along_axis(shared, neighbours, 1).mean(axis=1).astype(np.float32),
        timers=np.zeros(count, _TIMER),
        failed=np.zeros(count, np.bool_),
        unsteady_s=np.zeros(1),
        scratch=np.zeros((2, 1, count), np.float32),
        spare_components=np.zeros((1, grid.top.spatial.shape[1]), np.float32),
    )
    take_all_back(check)
    return check


def renewed(check: ChannelCheck, grid: Grid) -> ChannelCheck:
    """The same state, with this grid's covariance. Loudness keeps its scale."""
    new = make_channel_check(grid)
    projection = check.projection._replace(back=new.projection.back, own=new.projection.own)
    return check._replace(projection=projection, repair=check.repair._replace(precision=new.repair.precision))


def take_all_back(check: ChannelCheck) -> None:
    check.repair.size[0], check.failed[:] = 0, False
    for row in check.channels:
        row[:] = 0.0
    check.channels.weight[:] = 1.0


@compiled_step
def check_frame(
    check: ChannelCheck,
    frame: Floats,
    components: Floats,
    discrepancies: Floats,
    level: float,
    frame_s: float,
) -> tuple[float, float]:
    """Repair one projected frame in place. Returns its mean squared discrepancy less outliers, and its power.

    The arrays have one row, and an exact 0 is a channel without signal. `level` is the recent mean.
    """
    repair, x, excess = check.repair, frame[0], discrepancies[0]
    evidence, weight, measured, own, around = check.channels
    check.unsteady_s[0] -= frame_s
    for c in range(len(x)):
        measured[c] = x[c]
    while True:
        if repair.size[0]:
            rebuild(repair, x)
            project(check.projection, frame, components, discrepancies)
        power = relative_power(check.projection, components[0])
        expected, alarms = np.float32(max(level, power, 1.0)), 0
        for c in range(len(x)):
            excess[c] *= excess[c] * weight[c] / max(expected, around[c])
            alarms += (evidence[c] + excess[c] - USUAL_EXCESS > ALARM) | (x[c] == 0)
        if not alarms or is_full(check) or not _blame(check, excess):
            break
    total, out = np.int64(0), repair.size[0]
    for c in range(len(x)):
        square = min(excess[c], OUTLIER) * max(expected, around[c])
        total += np.int32(_FIXED_POINT * min(square / expected, OUTLIER))
        own[c] += (min(square, MOST_LEVEL) - own[c]) / NEIGHBOUR_FRAMES
    _weigh_evidence(check, x, excess, float(expected), frame_s)
    # The channels that are out count double, or each would lower the level and cause further alarms.
    return float(expected * total / _FIXED_POINT / (len(x) - out) * (1 + out / len(x))), power


@compiled_step
def _blame(check: ChannelCheck, excess: Floats) -> bool:
    """Take out only the worst channel, since a fault raises its neighbours' discrepancies too."""
    culprit, worst = -1, 0.0
    for c in range(len(excess)):
        badness = excess[c] if check.channels.measured[c] else np.inf
        alarmed = check.channels.evidence[c] + badness - USUAL_EXCESS > ALARM
        if alarmed and check.channels.weight[c] and badness > worst:
            culprit, worst = c, badness
    if culprit >= 0:
        _take_out(check, culprit)
        check.channels.evidence[culprit], check.unsteady_s[0] = ALARM, FRESH_S
        timer = check.timers[culprit]
        timer["out_s"] = timer["calm_s"] = timer["dose_s"] = 0.0
    return culprit >= 0


@compiled_step
def _take_out(check: ChannelCheck, channel: int) -> None:
    """A rebuilt channel agrees with its neighbours, so their discrepancies shrink. Raise their weights."""
    lost, shrinkage, weight = check.scratch[0], check.scratch[1], check.channels.weight
    for c in range(len(weight)):
        lost[0, c] = c == channel
    rebuild(check.repair, lost[0])
    project(check.projection, lost, check.spare_components, shrinkage)
    variance = take_out(check.repair, channel)
    weight[channel] = 0.0
    for c in range(len(weight)):
        if weight[c]:
            weight[c] = 1 / max(1 / weight[c] - variance * shrinkage[0, c] * shrinkage[0, c], 0.01)


@compiled_step
def _weigh_evidence(check: ChannelCheck, x: Floats, excess: Floats, expected: float, frame_s: float) -> None:
    """A channel that is out is judged against its rebuilt value."""
    repair, evidence, measured = check.repair, check.channels.evidence, check.channels.measured
    for row in range(repair.size[0]):
        c = repair.channels[row]
        error = HYSTERESIS * (measured[c] - x[c])
        usual = repair.variances[row] * max(expected, check.channels.around[c])
        excess[c] = error * error / usual if measured[c] else np.inf
        alarmed, timer = evidence[c] + excess[c] - USUAL_EXCESS >= ALARM, check.timers[c]
        timer["out_s"] += frame_s
        timer["calm_s"] = 0.0 if alarmed else timer["calm_s"] + frame_s
        timer["dose_s"] += min(excess[c], GROSS_EXCESS) * frame_s
    for c in range(len(x)):
        evidence[c] = min(max(evidence[c] + excess[c] - USUAL_EXCESS, np.float32(0)), ALARM)


@compiled_step
def is_full(check: ChannelCheck) -> bool:
    """Brief faults may take out twice as many channels as may fail."""
    return bool(check.repair.size[0] == len(check.repair.channels))


@compiled_step
def has_too_many_failed(check: ChannelCheck) -> bool:
    return bool(check.repair.size[0] and check.failed.sum() > TOLERATED_SHARE * len(check.failed))


@compiled_step
def has_suspect(check: ChannelCheck, level: float) -> bool:
    """Whether a channel that is still in has lately been noisy, if too mildly to be taken out yet."""
    suspects = 0
    for c in range(len(check.failed)):
        suspects += check.channels.own[c] > SUSPECT_EXCESS * max(level, check.channels.around[c], 1.0)
    return suspects > 0


@compiled_step
def mend_failed(check: ChannelCheck, rebuilt: Floats, frame: Floats) -> None:
    """Where too many seem to have failed, the cause is more likely one that they share."""
    if check.repair.size[0] and not has_too_many_failed(check):
        for c in range(len(frame)):
            frame[c] = rebuilt[c] if check.failed[c] else frame[c]


@compiled_step
def review_channels(
    check: ChannelCheck, is_vetoed: bool, recurs: bool, is_misfit: bool, is_noisy: bool
) -> bool:
    """Report channels that stay bad, and take back those with no alarm. Returns whether `failed` changed."""
    repair, changed, kept = check.repair, False, 0
    is_one_artefact = is_full(check) or has_too_many_failed(check)  # as so many at once are likely to be
    glitch_s = STIMULUS_S if recurs and is_vetoed and is_full(check) else GLITCH_S
    healed_s = GLITCH_S if is_one_artefact else HEALED_S
    # Neither an artefact nor a misfit of the whole grid is the fault of a few electrodes.
    is_excused = is_vetoed or (is_misfit and repair.size[0] <= TOLERATED_SHARE * len(check.failed))
    for c, neighbours in enumerate(check.neighbours):
        rise = -check.leaks[c] * max(check.channels.own[c] - 1, 0.0)
        for neighbour in neighbours:
            rise += (check.channels.own[neighbour] - 1) / len(neighbours)
        check.channels.around[c] = NEIGHBOUR_MARGIN * rise
    # A few noisy channels raise the level so far that none stands out. So the worst is taken out on trial.
    if is_noisy and not is_misfit and repair.size[0] + 1 <= TOLERATED_SHARE * len(check.failed):
        check.channels.evidence[check.channels.own.argmax()] = 2 * ALARM
    for row in range(repair.size[0]):
        c = repair.channels[row]
        timer = check.timers[c]
        timer["dose_s"] *= 0.0 if is_excused else KEPT_IN_NOISE if is_noisy else 1.0
        out_s, calm_s, dose_s = timer["out_s"], timer["calm_s"], timer["dose_s"]
        stays_out = calm_s <= (healed_s if check.failed[c] else glitch_s)
        failed = stays_out and (check.failed[c] or (out_s - calm_s > FAILED_S and dose_s > FAILED_DOSE_S))
        changed |= failed != check.failed[c]
        check.failed[c], repair.channels[kept] = failed, c
        kept += stays_out
    if kept < repair.size[0]:
        repair.size[0] = 0
        if is_vetoed:  # else the veto would end there
            check.unsteady_s[0] = FRESH_S
        for c in range(len(check.failed)):
            check.channels.weight[c] = 1.0
        for row in range(kept):
            _take_out(check, repair.channels[row])
    return changed
