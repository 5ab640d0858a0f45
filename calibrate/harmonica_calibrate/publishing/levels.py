"""Puts a grid together from its levels, with the gauge that chooses among them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from harmonica_calibrate.numerics.regression import angle_effect
from harmonica_calibrate.preparing.front_end import FrontEnd
from harmonica_calibrate.preparing.stretches import Stretch
from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.decoding.whole_arrays import SURGE_FRAMES
from harmonica_rt.kernels.tables import lattice
from harmonica_rt.model import EffortGauge, Grid, Level, Model
from harmonica_rt.model_parts.frames import to_samples

# Whitening makes the measure steadier, since the many small units then count as much as the few large ones.
WHITENING_FLOOR = 0.1  # of the mean variance; fainter components are mostly noise at a light touch
GAUGE_WINDOW_FRAMES = 512
HIGHEST_QUANTILE, PEAK_QUANTILE = 0.9, 0.995
LEAST_EFFORT_RATIO = 1.05  # between two levels' efforts


def assemble_grid(
    front: FrontEnd,
    levels: Mapping[Stretch, Level],
    firing: Mapping[Stretch, set[int]],
    blank: Model,
    places: Floats,
) -> Grid:
    """`levels` have published units, and rise. `firing` are the ids of the units that fire in a stretch."""
    stretches = list(levels)
    top = stretches[-1]
    if len(stretches) == 1:
        return front.grid(top, levels[top])
    gauge, efforts = _fit_gauge(stretches, levels[top].spatial, blank, places)
    marked = with_hidden_ids(levels.values(), [firing[each] for each in stretches])
    assembled = (
        replace(level, effort=effort, spans=to_samples(_spans(stretch.usable_frames), blank.decimation))
        for stretch, level, effort in zip(stretches, marked, efforts, strict=True)
    )
    return replace(front.grid(top, *assembled), gauge=gauge)


def with_hidden_ids(levels: Iterable[Level], firing: Sequence[set[int]]) -> list[Level]:
    """A unit that fires at one level does so at all above it."""
    marked, recruited = [], set[int]()
    for level, fired in zip(levels, firing, strict=True):
        ids = {unit.id for unit in level.units}
        recruited |= ids | fired
        marked.append(replace(level, hidden_ids=tuple(sorted(recruited - ids))))
    return marked


def rising_efforts(measured: Doubles) -> list[float]:
    """Up to 1. The levels were divided by another measure, which a second muscle can rank otherwise."""
    efforts = [*measured[:-1].tolist(), 1.0]
    for index in reversed(range(len(efforts) - 1)):
        efforts[index] = min(efforts[index], efforts[index + 1] / LEAST_EFFORT_RATIO)
    return efforts


def _fit_gauge(
    stretches: Sequence[Stretch], spatial: Floats, blank: Model, places: Floats
) -> tuple[EffortGauge, list[float]]:
    """And each stretch's highest effort."""
    weights = gauge_weights(spatial, stretches[-1].covariance)
    dofs = len(blank.pose_axes)
    poses = [places[each.usable_frames, :dofs] for each in stretches]
    powers = [gauged(each.emg[each.usable], spatial, weights) for each in stretches]
    logs = [np.log(uniform_filter1d(each, GAUGE_WINDOW_FRAMES)) for each in powers]
    effect = angle_effect(np.concatenate([each - each.mean() for each in logs]), np.concatenate(poses))
    highest = [
        np.quantile(log - effect(pose), HIGHEST_QUANTILE) for log, pose in zip(logs, poses, strict=True)
    ]
    points = [axis.points for axis in blank.axes]
    top_power = np.exp(highest[-1] + effect(lattice(points)[:, :dofs])).astype(np.float32).reshape(points)
    efforts = rising_efforts(np.exp((np.array(highest) - highest[-1]) / 2))
    peak_powers = [
        peak_power(power / np.exp(effect(pose))) for power, pose in zip(powers, poses, strict=True)
    ]
    return EffortGauge(weights, top_power, peak_powers / np.exp(highest[-1])), efforts


def gauge_weights(spatial: Floats, covariance: Floats) -> Floats:
    variances = np.diag(spatial.T @ covariance @ spatial)
    return np.asarray(1 / (variances + WHITENING_FLOOR * variances.mean()), np.float32)


def gauged(emg: Floats, spatial: Floats, weights: Floats) -> Doubles:
    """Each frame's power."""
    return np.asarray(np.square(emg @ spatial, dtype=np.float64) @ weights)


def peak_power(powers: Doubles) -> float:
    """What the power of a few milliseconds seldom passes."""
    return float(np.quantile(lfilter([1], [SURGE_FRAMES, 1 - SURGE_FRAMES], powers), PEAK_QUANTILE))


def _spans(frames: Ints) -> Ints:
    """(spans, 2): the first of each run of frames, and the one after its last."""
    last = np.flatnonzero(np.diff(frames, append=-1) != 1)
    return np.column_stack([frames[np.append(0, last[:-1] + 1)], frames[last] + 1])
