"""Holds a model that was read to the shapes that the decoder assumes: compiled code checks no bounds."""

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.model import MOST_PASSES, Filter, Grid, Level, Model, MotorUnit, Template
from harmonica_rt.model_parts.frames import UPSAMPLINGS, upsampling_of
from harmonica_rt.model_parts.readout import MOST_OUTPUTS, Readout
from harmonica_rt.model_parts.signature import Signature
from harmonica_rt.templates.covariance import NODES
from harmonica_rt.templates.filters import RESPONSE_REACH

MOST_FRAMES = 4096  # of any lag or delay
MOST_AXES = 6


def check_model(model: Model) -> None:
    """Raises ValueError, naming the part that does not fit."""
    _require(0 < model.rate_hz < np.inf and 0.5 <= model.decimation <= 1024, "the rate")
    _require(upsampling_of(model.decimation) in UPSAMPLINGS, "the rate")
    _require(len(model.labels) in (0, model.channel_count), "the labels")
    for array in model.layout:
        _require(
            array.channels.ndim == 2 and array.channels.max(initial=0) < model.channel_count, "the layout"
        )
    _require(0 <= model.angle_turn < np.inf, "the angle's turn")
    dofs = [axis.dof for axis in model.pose_axes]
    _require(len(model.axes) <= MOST_AXES and dofs == list(range(len(dofs))), "the axes")
    _require(model.axes[: len(dofs)] == model.pose_axes, "the axes")
    if model.estimates_pose:
        _require(all(axis.kind == "pose" for axis in model.axes), "the axes")
        _require(model.has_covariances, "the covariances")
    for axis in model.axes:
        _require(axis.points >= 2 and axis.low < axis.high, "an axis")
        _require(axis.kind == "time" or axis.dof in dofs, "an axis")
    _require(not model.follows_time or len(model.axes) == 1, "the axes")
    ids = [unit.id for unit in model.units]
    _require(bool(model.grids) and len(set(ids)) == len(ids), "the units")
    for grid in model.grids:
        _require(bool(grid.units or model.readout), "a grid")
        _check_grid(grid, model.channel_count, tuple(axis.points for axis in model.axes))
    for level in model.levels:
        if level.lagged_covariances is not None:
            _check_adaptable(level, level.lagged_covariances, NODES.get(len(dofs), 0) ** len(dofs))
    if model.readout:
        _check_readout(model.readout, model.channel_count)


def _check_readout(readout: Readout, channel_count: int) -> None:
    part = "the outputs"
    outputs = len(readout.names)
    channels = len(readout.channels)
    units = len(readout.unit_ids)
    _require(readout.channels.ndim == readout.unit_ids.ndim == 1 and 0 < outputs <= MOST_OUTPUTS, part)
    _require(0 <= readout.channels.min() <= readout.channels.max() < channel_count, part)
    _require(0 < readout.smoothing_s < 10 and 0 < readout.rest < np.inf, part)
    _require(bool((readout.low <= 0).all() and (readout.high >= 0).all()), part)  # or rest would not give 0
    _require(len(set(readout.names)) == outputs and bool((readout.floors >= 0).all()), part)
    _require(0 < readout.exponent <= 1 and bool((readout.low < readout.high).all()), part)
    for values, shape in (
        (readout.low, (outputs,)), (readout.high, (outputs,)), (readout.floors, (channels,)),
        (readout.total, (channels,)), (readout.amplitude, (channels, outputs)),
        (readout.expected, (channels, units)), (readout.spikes, (units, outputs)),
    ):  # fmt: skip
        _require_array(values, shape, part)


def _check_grid(grid: Grid, channel_count: int, table: tuple[int, ...]) -> None:
    channels, efforts = grid.channels, [0.0, *(level.effort for level in grid.levels)]
    _require(channels.ndim == 1 and 0 <= channels.min() <= channels.max() < channel_count, "the channels")
    _require_array(grid.covariance, (len(channels), len(channels)), "the covariance")
    if grid.emphasised_powers is not None:
        _require_array(grid.emphasised_powers, channels.shape, "the amplitude")
        _require(bool((grid.emphasised_powers > 0).all()), "the amplitude")
    _require(bool((grid.covariance.diagonal() > 0).all()), "the covariance")
    if grid.signature:
        _check_signature(grid.signature, len(channels))
    _require_array(grid.sos, (len(grid.sos), 6), "the band-pass")
    _require(bool((np.diff(efforts) > 0).all()) and efforts[-1] == 1, "the levels of effort")
    _require((grid.gauge is None) == (len(grid.levels) == 1), "the levels of effort")
    for level in grid.levels:
        _check_level(level, len(channels), table)
    for template in grid.templates:
        terms, frames = grid.templates[0].muap.shape[:2]
        _require_array(grid.basis, (*table, terms), "the basis")
        _require_array(template.muap, (terms, frames, len(channels)), "a template")
        _require_array(template.variances, (terms, terms), "a template")
    if grid.gauge:
        _require_array(grid.gauge.weights, grid.top.spatial.shape[1:], "the gauge of effort")
        _require_array(grid.gauge.top_power, table, "the gauge of effort")
        _require_array(grid.gauge.peak_powers, (len(grid.levels),), "the gauge of effort")
        _require(bool((grid.gauge.top_power > 0).all()), "the gauge of effort")


def _check_signature(signature: Signature, channels: int) -> None:
    part, components = "the muscle's signature", len(signature.powers)
    _require(2 <= components <= channels and 0 < signature.noise < np.inf, part)
    _require(0 <= signature.foreign_patterns <= len(signature.powers), part)
    _require(0 <= signature.usual_misfit < np.inf and 0 <= signature.usual_foreign_ratio < np.inf, part)
    _require_array(signature.sos, (len(signature.sos), 6), part)
    _require_array(signature.patterns, (channels, components), part)
    _require_array(signature.view, (components, channels), part)
    for powers, shape in (
        (signature.powers, (components,)), (signature.floors, (channels,)),
        (signature.top_powers, (channels,)), (signature.maps, (len(signature.maps), channels)),
    ):  # fmt: skip
        _require_array(powers, shape, part)
        _require(bool((powers > 0).all()), part)


def _check_level(level: Level, channels: int, table: tuple[int, ...]) -> None:
    lags = level.lags
    _require(level.spatial.ndim == 2, "a grid")
    _require(lags.ndim == 1 and lags[0] == 0 and bool((np.diff(lags) > 0).all()), "the lags")
    delays = [0, *level.peel_delays, MOST_FRAMES]
    _require(lags[-1] <= MOST_FRAMES and bool((np.diff(delays) > 0).all()), "the delays")
    _require(len(level.peel_delays) < MOST_PASSES and 0 < level.damping <= 1, "the passes")
    _require(len({unit.id for unit in level.units}) == len(level.units), "the units")
    _require(level.spans is None or level.spans.shape[1:] == (2,), "the levels of effort")
    components = level.spatial.shape[1]
    _require_array(level.spatial, (channels, components), "the spatial components")
    for unit in level.motor_units:
        _check_unit(unit, level, table)
    if templates := list(level.templates.values()):
        terms, frames = templates[0].subtracted.shape[:2]
        _require_array(level.basis, (*table, terms), "the basis")
        for template in templates:
            _require_array(template.subtracted, (terms, frames, components), "a template")
            _require_array(template.muap, (terms, templates[0].muap.shape[1], components), "a template")
            _require_array(template.variances, (terms, terms), "a template")
    if level.steadying is not None:
        _require_array(level.basis, (*table, len(level.steadying)), "the basis")
        _require_array(level.steadying, (len(level.steadying), components, components), "the steadying")


def _check_unit(unit: MotorUnit, level: Level, table: tuple[int, ...]) -> None:
    indices = [each.pass_index for each in unit.filters]
    _require(
        -len(indices) <= unit.output_index < len(indices) and 0 <= unit.lead_frames <= MOST_FRAMES, "a unit"
    )
    _require(
        indices == sorted(indices) and indices[0] == 0 and indices[-1] <= len(level.peel_delays), "a unit"
    )
    for each in unit.filters:
        _check_filter(each, (len(level.lags), level.spatial.shape[1]), table)
        if each.reads_residual:
            _require(unit.template is not None and indices.count(each.pass_index) == 1, "a later pass")
            _require_array(each.own_response, (*table, 2 * RESPONSE_REACH + 1), "a later pass")
            earliest_frames = RESPONSE_REACH + unit.filters[0].detector.confirm_frames
            _require(earliest_frames < level.peel_delays[0] + each.wait_frames, "a later pass")
        else:
            _require(each.own_response is None, "a first pass")


def _check_adaptable(level: Level, covariances: Floats, nodes: int) -> None:
    components = level.spatial.shape[1]
    _require(covariances.ndim == 5 and covariances.shape[1] in (1, nodes), "the covariances")
    shape = 1 + len(level.peel_delays), covariances.shape[1], len(level.lags), components, components
    _require_array(covariances, shape, "the covariances")
    _require(len(level.templates) == len(level.motor_units), "a template")
    for unit, template in level.templates.items():
        _require(_covers_filters(template, unit, level.lags[-1]), "a template")


def _covers_filters(template: Template, unit: MotorUnit, longest_lag: int) -> bool:
    terms, frames, _ = template.muap.shape
    return template.subtracted.shape[1] <= frames and all(
        len(each.compensator) == terms - 1
        and longest_lag + RESPONSE_REACH <= template.peak_frame + each.wait_frames < frames - RESPONSE_REACH
        for each in unit.filters
    )


def _check_filter(each: Filter, window: tuple[int, int], table: tuple[int, ...]) -> None:
    detector, rank = each.detector, len(each.compensator)
    _require_array(each.separator, window, "a separator")
    _require_array(each.compensator, (rank, *window), "a compensator")
    _require_array(each.gains, (*table, rank), "a compensator")
    _require_array(detector.height, table, "a detector")
    _require_array(detector.threshold, table, "a detector")
    if detector.rhythm:
        _require_array(detector.rhythm.noise_variance, table, "a detector")
    timings = (detector.refractory_frames, detector.confirm_frames, abs(each.wait_frames))
    _require(all(0 <= frames <= MOST_FRAMES for frames in timings), "a detector")


def _require_array(values: Floats | Doubles | None, shape: tuple[int, ...], part: str) -> None:
    _require(values is not None and values.shape == shape and bool(np.isfinite(values).all()), part)


def _require(holds: bool, part: str) -> None:
    if not holds:
        raise ValueError(f"something is wrong with {part}")
