"""An earlier grid's templates, as a new recording would show them if nothing had moved."""

import math
from dataclasses import replace

import numpy as np

from harmonica_calibrate.contracts import WAVEFORM_BEFORE, WAVEFORM_FRAMES, Heritage
from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.model import NO_ID, Axis, Grid, GridTemplate, Level, Template
from harmonica_rt.templates.drift import resampling

PEAK_TO_SPIKE = 12  # frames from a first pass's peak to the time that the search gives a spike
LEAST_VARIANCE = 0.005  # of a template that does not state its own: as from 200 spikes


def heritage_of(grid: Grid, axes: tuple[Axis, ...]) -> Heritage:
    templates, basis = (grid.templates, grid.basis) if grid.templates else _from_levels(grid)
    published = {unit.id for unit in grid.units}
    named = tuple(each if each.id in published else replace(each, id=NO_ID) for each in templates)
    return Heritage(named, np.asarray(basis), axes)


def converted(heritage: Heritage, emg_factor: float, angle_factor: float, frame_ratio: float) -> Heritage:
    """The factors take its units to the recording's, one of whose frames lasts `frame_ratio`."""
    resampled = np.float32(emg_factor) * np.eye(WAVEFORM_FRAMES, dtype=np.float32)
    if frame_ratio != 1:
        resampled = resampled @ resampling(WAVEFORM_FRAMES, WAVEFORM_BEFORE, math.log(frame_ratio))
    templates = (
        GridTemplate(each.id, resampled @ each.muap, emg_factor**2 * each.variances)
        for each in heritage.templates
    )
    axes = (
        axis
        if axis.kind == "pose"
        else replace(axis, low=angle_factor * axis.low, high=angle_factor * axis.high)
        for axis in heritage.axes
    )
    return Heritage(tuple(templates), heritage.basis, tuple(axes))


def on_channels(heritage: Heritage, old: Ints, new: Ints, covariance: Floats) -> Heritage:
    """A channel that was bad then is predicted from the others, by the `covariance` of the new ones."""
    _, old_rows, new_rows = np.intersect1d(old, new, return_indices=True)
    spread = np.linalg.lstsq(covariance[np.ix_(new_rows, new_rows)].astype(np.float64), covariance[new_rows])[
        0
    ]
    spread[:, new_rows] = np.eye(len(new_rows))
    muaps = (each.muap[..., old_rows] @ spread.astype(np.float32) for each in heritage.templates)
    templates = tuple(replace(each, muap=muap) for each, muap in zip(heritage.templates, muaps, strict=True))
    return replace(heritage, templates=templates)


def _from_levels(grid: Grid) -> tuple[tuple[GridTemplate, ...], Floats]:
    """Formats 1 to 4 have a template at each level. The lowest is the cleanest. Each brings its own terms."""
    levels = [level for level in grid.levels if level.templates]
    basis = np.concatenate([np.asarray(level.basis) for level in levels], axis=-1)
    templates: list[GridTemplate] = []
    first = 0
    for level in levels:
        known = {each.id for each in templates}
        for unit, template in level.templates.items():
            # With no id, nothing says which of two levels' units are one.
            if level is levels[-1] if unit.id == NO_ID else unit.id not in known:
                muap, variances = _at_electrodes(template, level, grid)
                around = first, basis.shape[-1] - first - len(muap)
                templates.append(
                    GridTemplate(unit.id, np.pad(muap, (around, (0, 0), (0, 0))), np.pad(variances, around))
                )
        first += np.asarray(level.basis).shape[-1]
    return tuple(templates), basis


def _at_electrodes(template: Template, level: Level, grid: Grid) -> tuple[Floats, Floats]:
    start = template.peak_frame + PEAK_TO_SPIKE - WAVEFORM_BEFORE + WAVEFORM_FRAMES
    padded = np.pad(template.muap, ((0, 0), (WAVEFORM_FRAMES, WAVEFORM_FRAMES), (0, 0)))
    powers = level.effort**2 * np.diag(level.spatial.T @ grid.covariance @ level.spatial)
    variances = template.variances if template.variances.any() else LEAST_VARIANCE * np.eye(len(padded))
    return padded[:, start : start + WAVEFORM_FRAMES] @ level.spatial.T, variances * np.exp(
        np.log(powers).mean()
    )
