"""Holds a model that was read to the shapes that the decoder assumes: compiled code checks no bounds."""

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.frames import UPSAMPLINGS, upsampling_of
from harmonica_rt.model import ECHO_REACH, NODES, Filter, Grid, Memory, Model

MOST_FRAMES = 4096  # of any lag or delay
MOST_AXES = 6


def check_model(model: Model) -> None:
    """Raises ValueError, naming the part that does not fit."""
    _require(0 < model.rate_hz < np.inf and 0.5 <= model.decimation <= 1024, "the rate")
    _require(upsampling_of(model.decimation) in UPSAMPLINGS, "the rate")
    _require(len(model.labels) in (0, model.channel_count), "the labels")
    dofs = [axis.dof for axis in model.pose_axes]
    _require(len(model.axes) <= MOST_AXES and dofs == list(range(len(dofs))), "the axes")
    _require(model.axes[: len(dofs)] == model.pose_axes, "the axes")
    if model.estimates_pose:
        _require(all(axis.kind == "pose" for axis in model.axes), "the axes")
        _require(all(grid.memory for grid in model.grids), "the memory")
    for axis in model.axes:
        _require(axis.points >= 2 and axis.low < axis.high, "an axis")
        _require(axis.kind == "time" or axis.dof in dofs, "an axis")
    _require(not model.follows_time or len(model.axes) == 1, "the axes")
    ids = [unit.id for unit in model.units]
    _require(bool(model.grids) and len(set(ids)) == len(ids), "the units")
    for grid in model.grids:
        _check_grid(grid, model.channel_count, tuple(axis.points for axis in model.axes))
        if grid.memory:
            _check_memory(grid, grid.memory, NODES[len(dofs)] ** len(dofs) if len(dofs) in NODES else 0)


def _check_grid(grid: Grid, channel_count: int, table: tuple[int, ...]) -> None:
    channels, lags = grid.channels, grid.lags
    _require(bool(grid.units) and grid.spatial.ndim == 2, "a grid")
    _require(channels.ndim == 1 and 0 <= channels.min() <= channels.max() < channel_count, "the channels")
    _require(lags.ndim == 1 and lags[0] == 0 and bool((np.diff(lags) > 0).all()), "the lags")
    _require(lags[-1] <= MOST_FRAMES and 0 <= grid.peel_delay_frames <= MOST_FRAMES, "the delays")
    components = grid.spatial.shape[1]
    _require_array(grid.spatial, (len(channels), components), "the spatial components")
    _require_array(grid.covariance, (len(channels), len(channels)), "the covariance")
    _require_array(grid.sos, (len(grid.sos), 6), "the band-pass")
    for each in (*grid.units, *grid.peelers):
        _check_filter(each, (len(lags), components), table)
    for peeler in grid.peelers:
        terms, frames = grid.peelers[0].waveforms.shape[:2]
        _require_array(peeler.waveforms, (terms, frames, components), "a waveform")
        _require_array(peeler.waveform_gains, (*table, terms), "a waveform")
    echoes = [unit.echo for unit in grid.units if unit.echo]
    for echo in echoes:
        _require(0 <= echo.peeler < len(grid.peelers) and 0 <= echo.start_frames <= MOST_FRAMES, "an echo")
        _require_array(echo.response, (*table, echoes[0].response.shape[-1]), "an echo")


def _check_memory(grid: Grid, memory: Memory, nodes: int) -> None:
    _require(bool(grid.peelers) and memory.waveforms.ndim == 4, "the memory")
    (terms, peeled_frames, components), frames = grid.peelers[0].waveforms.shape, memory.waveforms.shape[2]
    _require_array(memory.waveforms, (len(grid.peelers), terms, frames, components), "the memory")
    _require_array(memory.variances, (len(grid.peelers), terms, terms), "the memory")
    _require_array(memory.products, (2, nodes, len(grid.lags), components, components), "the memory")
    _require(peeled_frames <= frames and memory.peak_frame >= grid.lags[-1] + ECHO_REACH, "the memory")
    _require(all(len(each.compensator) == terms - 1 for each in (*grid.units, *grid.peelers)), "the memory")
    for unit in grid.units:
        origin, latest = unit.origin, frames - memory.peak_frame - ECHO_REACH
        _require(
            bool(origin and 0 <= origin.peeler < len(grid.peelers) and 0 <= origin.wait_frames < latest),
            "the memory",
        )


def _check_filter(each: Filter, window: tuple[int, int], table: tuple[int, ...]) -> None:
    detector, rank = each.detector, len(each.compensator)
    _require_array(each.separator, window, "a separator")
    _require_array(each.compensator, (rank, *window), "a compensator")
    _require_array(each.gains, (*table, rank), "a compensator")
    for values in (
        detector.height,
        detector.threshold,
        *([detector.rhythm.sharpness] if detector.rhythm else []),
    ):
        _require_array(values, table, "a detector")
    timings = (detector.refractory_frames, detector.confirm_frames, detector.lead_frames)
    _require(all(0 <= frames <= MOST_FRAMES for frames in timings), "a detector")


def _require_array(values: Floats | Doubles, shape: tuple[int, ...], part: str) -> None:
    _require(values.shape == shape and bool(np.isfinite(values).all()), part)


def _require(holds: bool, part: str) -> None:
    if not holds:
        raise ValueError(f"something is wrong with {part}")
