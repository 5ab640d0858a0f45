"""What each spike's shape says about the pose.

A unit's waveform at the pose c is A'b(c). Against the signal's covariance C over all poses, the log odds
that the extended signal x holds that waveform are

    L(c) = b(c)' A C^-1 x  -  b(c)' A C^-1 A' b(c) / 2

The unit's own filter cannot serve: it follows the covariance too, and is noisy at all poses but the true one.
"""

from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Flags, Floats, Ints
from harmonica_rt.decoding.detecting.bank import MAX_FRAMES
from harmonica_rt.decoding.guards.health import IMPOSSIBLE_HEIGHT
from harmonica_rt.kernels.compiled import (
    add_product,
    aligned,
    compiled_inner,
    compiled_step,
    compiled_sum,
    copy_rows,
)
from harmonica_rt.kernels.tables import read_table
from harmonica_rt.model import Axis, Level
from harmonica_rt.templates.filters import solve_filters
from harmonica_rt.templates.thresholds import TAIL
from harmonica_rt.templates.unsteadying import unsteadied_covariances, unsteadied_muaps

LOWEST_PEAK = 0.5  # of a first pass's source; at a wrong pose its spikes are low
RIDGE, LEAST_RIDGE = 0.3, 1e-5  # times the variance of the faintest component, and of the strongest
MOST_LOG_RATIO = 8.0  # by which one spike can favour one pose over another
COVARIANCE_POSES = 24  # that stand for all
ROWS = 3  # frames around a peak


class PoseTemplates(NamedTuple):
    """Each unit's template, as evidence of the pose."""

    lags: Ints
    filters: Floats  # (units, terms, lags x components): A C^-1
    terms: Floats  # (terms, poses): b
    energies: Floats  # (units, poses): b' A C^-1 A' b
    curvatures: Doubles  # by axis: a waveform loses curvature x distance^2 of its likeness to itself


class Recent(NamedTuple):
    """The frames before a block, followed by room for it."""

    components: Floats
    sources: Floats  # the first passes'


def make_pose_templates(level: Level, axes: tuple[Axis, ...], poses: Floats) -> PoseTemplates:
    """`poses` is a lattice, and empty where no pose is estimated."""
    if level.lagged_covariances is None or level.basis is None or not len(poses):
        empty = np.zeros((0, 0), np.float32)
        return PoseTemplates(level.lags, np.zeros((0, 0, 0), np.float32), empty, empty, np.zeros(0))
    at_no_velocity = np.pad(poses, ((0, 0), (0, len(axes) - poses.shape[1])), constant_values=0.5)
    terms = read_table(level.basis, at_no_velocity)
    # Steadying takes out the very change that shows the pose.
    some = terms[np.unique(np.linspace(0, len(terms) - 1, COVARIANCE_POSES).round().astype(int))]
    covariances = unsteadied_covariances(level, level.lagged_covariances[0].mean(axis=0), some)
    variances = np.diag(covariances[0])
    windows = np.stack([each.muap[:, each.peak_frame - level.lags] for each in level.templates.values()])
    muaps = unsteadied_muaps(level, windows, terms).reshape(*windows.shape[:2], -1)
    filters = solve_filters(covariances, max(RIDGE * variances.min(), LEAST_RIDGE * variances.max()), muaps)
    powers, directions = np.linalg.eigh((filters @ muaps.mT).astype(np.float64))
    shapes = terms @ (directions * np.sqrt(powers.clip(0))[:, None])
    energies = np.square(shapes).sum(axis=2)
    weights = 1 / (1 + TAIL**2 * energies.mean(axis=1, keepdims=True))
    return PoseTemplates(
        level.lags,
        aligned(filters * weights[..., None]),
        np.ascontiguousarray(terms.T),
        np.ascontiguousarray(weights * energies, np.float32),
        _curvatures(shapes, poses.shape[1]),
    )


def _curvatures(shapes: Doubles, dofs: int) -> Doubles:
    """Of the median waveform. `shapes` are (units, poses, values), with the waveforms' inner products."""
    points = round(shapes.shape[1] ** (1 / dofs))
    directions = shapes / (np.linalg.norm(shapes, axis=2, keepdims=True) + 1e-300)
    directions = directions.reshape(len(shapes), *[points] * dofs, -1)
    losses = [
        np.square(np.diff(directions, axis=1 + a)).sum(axis=-1) / 2 * (points - 1) ** 2 for a in range(dofs)
    ]
    return np.array([np.median(each.reshape(len(shapes), -1).mean(axis=1)) for each in losses])


def make_recent(level: Level) -> Recent:
    return Recent(
        np.zeros((level.lags[-1] + ROWS - 1 + MAX_FRAMES, level.spatial.shape[1]), np.float32),
        np.zeros((2 + MAX_FRAMES, len(level.templates)), np.float32),
    )


@compiled_inner
def weigh_spikes(
    templates: PoseTemplates, recent: Recent, components: Floats, sources: Floats, clean: Flags, total: Floats
) -> None:
    """Add the log likelihoods of a block's peaks to `total`. The first `sources` are the first passes'."""
    lags, filters, terms, energies, _ = templates
    if not len(filters):
        return
    frames, reach = len(components), lags[-1]
    copy_rows(recent.components[reach + 2 :], components)
    copy_rows(recent.sources[2:], sources)
    outputs, matches = np.empty((ROWS, len(terms)), np.float32), np.empty((ROWS, len(total)), np.float32)
    window = np.empty((len(lags), components.shape[1]), np.float32)
    for t in range(frames):
        for p in range(len(filters) if clean[t] else 0):
            before, peak, after = recent.sources[t, p], recent.sources[t + 1, p], recent.sources[t + 2, p]
            if LOWEST_PEAK < peak < IMPOSSIBLE_HEIGHT and before < peak >= after:
                for row in range(ROWS):
                    _filter_frame(outputs[row], filters[p], recent.components, reach + t + row, lags, window)
                matches.fill(0.0)
                add_product(matches, outputs, terms)
                _add_spike(total, matches, energies[p])
    copy_rows(recent.components, recent.components[frames : frames + reach + 2])
    copy_rows(recent.sources, recent.sources[frames : frames + 2])


@compiled_sum
def _filter_frame(
    outputs: Floats, filters: Floats, components: Floats, frame: int, lags: Ints, window: Floats
) -> None:
    """A matrix product would sum each term in one long chain, and take several times as long."""
    for tap, lag in enumerate(lags):
        copy_rows(window[tap:], components[frame - lag : frame - lag + 1])
    extended = window.reshape(-1)
    for term in range(len(filters)):
        weights, total = filters[term], np.float32(0)
        for j in range(len(extended)):
            total += weights[j] * extended[j]
        outputs[term] = total


@compiled_step
def _add_spike(total: Floats, matches: Floats, energies: Floats) -> None:
    """`matches` are b'A C^-1 x at three frames. At each pose the spike has its best time between those."""
    highest = 0.0
    for c in range(len(total)):
        slope, bend = (matches[2, c] - matches[0, c]) / 2, 2 * matches[1, c] - matches[0, c] - matches[2, c]
        late = min(max(slope / max(bend, 1e-6), -1.0), 1.0)
        matches[0, c] = matches[1, c] + late * (slope - late * bend / 2) - energies[c] / 2
        highest = max(highest, matches[0, c])
    # Where the odds are against the waveform, the peak is noise or another unit, and says nothing.
    least = max(highest - MOST_LOG_RATIO, 0.0)
    for c in range(len(total)):
        total[c] += max(matches[0, c], least) - highest
