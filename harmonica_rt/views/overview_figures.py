"""The report's figures of the whole calibration. Each comes as a data URL."""

import math

import numpy as np

from harmonica_rt.model import Model
from harmonica_rt.model_parts.evidence import Evidence, OutputEvidence
from harmonica_rt.model_parts.readout import BLOCK_FRAMES
from harmonica_rt.views.assessment import is_patchy, is_sound
from harmonica_rt.views.drawing import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PAGE_WIDTH_PX,
    PALE_BLUE,
    PALE_GREY,
    RED,
    Sheet,
)

_LEFT_PX, _WIDTH_PX = 52, PAGE_WIDTH_PX - 66
_ANGLE_PX, _GAP_PX = 70, 12


def draw_raster(model: Model, evidence: Evidence) -> str:
    name, courses = ("angle", evidence.angle) if evidence.pose is None else ("estimated\npose", evidence.pose)
    rows, dofs = len(evidence.units), courses.shape[1]
    row_px = min(max(260 / rows, 12), 24, 800 / rows)
    duration_s = len(evidence.angle) / evidence.trace_rate_hz
    sheet = Sheet(rows * row_px + dofs * (_ANGLE_PX + _GAP_PX) + 42)
    panel = sheet.panel(_LEFT_PX, 6, _WIDTH_PX, rows * row_px, xlim=(0, duration_s), ylabel="unit")
    sound = {unit.id for unit in model.units if is_sound(unit) and not is_patchy(unit)}
    for row, unit in enumerate(evidence.units):
        panel.plot(
            unit.spikes / model.rate_hz, np.full(len(unit.spikes), row), "|",
            color=(BLUE, INK)[row % 2] if unit.id in sound else ORANGE,
            markersize=0.55 * row_px, markeredgewidth=min(0.8, 20 / duration_s),
        )  # fmt: skip
    every = math.ceil(11 / row_px)
    panel.set_yticks(range(0, rows, every), [str(unit.id) for unit in evidence.units[::every]])
    panel.set_ylim(rows - 0.4, -0.6)
    for dof, angle in enumerate(courses.T):
        panel.tick_params(labelbottom=False)
        top = 6 + rows * row_px + _GAP_PX + dof * (_ANGLE_PX + _GAP_PX)
        panel = sheet.panel(_LEFT_PX, top, _WIDTH_PX, _ANGLE_PX, xlim=(0, duration_s))
        panel.plot(np.arange(len(angle)) / evidence.trace_rate_hz, angle, color=INK)
        panel.set_ylabel(f"{name} {dof}" if dofs > 1 else name)
    panel.set_xlabel("time (s)")
    return sheet.finish()


def draw_output(model: Model, output: OutputEvidence) -> str:
    sheet = Sheet(170)
    times_s = (1 + np.arange(output.traces.shape[1])) * BLOCK_FRAMES * model.decimation / model.rate_hz
    panel = sheet.panel(_LEFT_PX, 8, _WIDTH_PX, 126, xlim=(0, times_s[-1]), xlabel="time (s)")
    target, estimate, amplitude = output.traces
    for trace, colour, width in (amplitude, GREY, 0.6), (estimate, BLUE, 0.9), (target, INK, 1.1):
        panel.plot(times_s, trace, color=colour, linewidth=width)
    return sheet.finish()


def draw_coverage(model: Model, evidence: Evidence) -> str:
    sheet = Sheet(140)
    dofs = len(model.angle_axes)
    step_px = (_WIDTH_PX + _LEFT_PX) / dofs
    for axis, seconds in zip(model.angle_axes, evidence.coverage_s, strict=True):
        panel = sheet.panel(
            _LEFT_PX + axis.dof * step_px, 8, step_px - _LEFT_PX, 96, xlim=(axis.low, axis.high),
            xlabel=f"angle {axis.dof}" if dofs > 1 else "angle", ylabel="seconds",
        )  # fmt: skip
        width = (axis.high - axis.low) / len(seconds)
        middles = axis.low + width * (np.arange(len(seconds)) + 0.5)
        bars = panel.bar(middles, seconds, 0.96 * width, color=PALE_BLUE)
        panel.bar_label(bars, fmt="%.1f", padding=1, fontsize=7)
        panel.margins(y=0.2)
    return sheet.finish()


def draw_channels(evidence: Evidence) -> str:
    sheet = Sheet(140)
    rms = evidence.channel_rms
    panel = sheet.panel(_LEFT_PX, 8, _WIDTH_PX, 96, xlabel="channel", ylabel="RMS")
    panel.set_xlim(-0.7, len(rms) - 0.3)
    width_pt = 0.72 * 0.8 * _WIDTH_PX / len(rms)
    top = 1.15 * float(np.nanmax(rms))
    bad = [each.channel for each in evidence.bad_channels]
    panel.vlines(np.arange(len(rms)), 0, np.nan_to_num(rms), color=PALE_BLUE, linewidth=width_pt)
    panel.vlines(bad, 0, top, color=PALE_GREY, linewidth=width_pt)
    panel.plot(bad, np.full(len(bad), top / 2), "x", color=RED, markeredgewidth=1.6)
    panel.axhline(float(np.nanmedian(rms)), color=INK, linewidth=0.6, linestyle="--")
    panel.set_ylim(0, top)
    panel.locator_params("x", integer=True, nbins=16)
    return sheet.finish()
