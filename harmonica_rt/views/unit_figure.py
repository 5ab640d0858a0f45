"""The report's figure of one unit. All units share its scales, so the axes are drawn only once."""

import math

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.model import Model, MotorUnit
from harmonica_rt.model_parts.evidence import Evidence, UnitEvidence
from harmonica_rt.views.assessment import MIN_LOCAL_F1
from harmonica_rt.views.drawing import BLUE, GREY, INK, ORANGE, PALE_BLUE, PALE_GREY, PIXEL_RATIO, RED, Sheet

_STRIP_LEFT_PX, _STRIP_PX, _TOP_PX, _HEIGHT_PX = 34, 600, 18, 182
_WAVEFORMS_PX, _QUALITY_PX, _RIGHT_PX = 676, 838, 1108  # from the left edge
_SOURCE_TOP = 1.6
_LONGEST_WITH_STEMS_S = 20  # in a longer strip the spikes' stems would merge, and hide the noise
_LOWEST_F1 = 0.5
_INTERVAL_BINS = 40


def bin_colours(count: int) -> list[str]:
    """Of the waveforms, from the first axis's low end to its high end."""
    if count == 1:
        return [BLUE]
    return [to_hex(each) for each in colormaps["viridis"](np.linspace(0, 0.85, count))]


class UnitFigure:
    def __init__(self, model: Model, evidence: Evidence) -> None:
        self._model = model
        self._trace_rate_hz = evidence.trace_rate_hz
        self._duration_s = len(evidence.angle) / evidence.trace_rate_hz
        rates_hz = [unit.quality.rate_hz for unit in model.units if unit.quality.rate_hz > 0] or [10.0]
        self._sheet = Sheet(_TOP_PX + _HEIGHT_PX + 32)
        self._top_rate_hz = 10 * math.ceil(1.5 * max(rates_hz) / 10)
        self._lay_out_strips()
        width_px = 122 if model.axes else 202
        self._lay_out_waveforms(_WAVEFORMS_PX, width_px, evidence.units[0].waveforms)
        longest_ms = min(50 * math.ceil(2200 / min(rates_hz) / 50), 500)  # shows the slowest unit's misses
        self._lay_out_intervals(_RIGHT_PX - width_px, width_px, longest_ms)
        self._quality = self._lay_out_quality(_QUALITY_PX, width_px) if model.axes else None
        self._sheet.keep_as_background()

    def draw(self, unit: MotorUnit, evidence: UnitEvidence) -> str:
        self._sheet.restore_background()
        times_s = evidence.spikes / self._model.rate_hz
        sources = evidence.static_source, evidence.source
        for (area, dots), source in zip(self._sources, sources, strict=True):
            self._draw_source(area, dots, source, times_s)
        intervals_s = np.diff(times_s)
        self._show(self._rates, times_s[1:], 1 / np.maximum(intervals_s, 1 / self._top_rate_hz))
        counts = np.histogram(1000 * intervals_s, self._interval_edges_ms)[0]
        self._fill_steps(self._intervals, self._interval_edges_ms, _peak_normalised(counts))
        for line, wave in zip(self._waveforms, _peak_normalised(evidence.waveforms), strict=True):
            self._show(line, self._waveform_ms, wave)
        if self._quality and unit.quality.f1_by_angle:
            f1 = np.maximum(unit.quality.f1_by_angle, _LOWEST_F1)
            axis = self._model.axes[0]
            middles = np.linspace(axis.low, axis.high, 2 * len(f1) + 1)[1::2]
            curve, poor_dots = self._quality
            self._show(curve, middles, f1)
            self._show(poor_dots, middles[f1 < MIN_LOCAL_F1], f1[f1 < MIN_LOCAL_F1])
        return self._sheet.snapshot()

    def _lay_out_strips(self) -> None:
        self._sources = []
        alone = "source without compensation" if self._model.axes else "source of the separator alone"
        decoded = "source with compensation, as decoded" if self._model.axes else "source as decoded"
        for top_px, title, colour in ((0, alone, ORANGE), (66, decoded, BLUE)):
            panel = self._strip(top_px, title, _SOURCE_TOP, 1)
            panel.tick_params(labelbottom=False)
            self._sources.append((_area(panel, GREY), _dots(panel, colour)))
        panel = self._strip(132, "discharge rate (Hz)", self._top_rate_hz, self._top_rate_hz / 2)
        panel.set_xlabel("time (s)")
        self._rates = _dots(panel, INK)

    def _strip(self, top_px: float, title: str, top: float, mark: float) -> Axes:
        panel = self._sheet.panel(_STRIP_LEFT_PX, _TOP_PX + top_px, _STRIP_PX, 50, yticks=(0, mark))
        panel.set(xlim=(0, self._duration_s), ylim=(0, top))
        panel.set_title(title, pad=1)
        panel.axhline(mark, color=PALE_GREY, linewidth=0.6)
        return panel

    def _lay_out_waveforms(self, left_px: float, width_px: float, example: Floats) -> None:
        self._waveform_ms = 1000 * np.arange(example.shape[1]) * self._model.decimation / self._model.rate_hz
        panel = self._sheet.panel(left_px, _TOP_PX, width_px, _HEIGHT_PX, yticks=(-1, 0, 1), xlabel="ms")
        panel.set(title="waveform", xlim=(0, self._waveform_ms[-1]), ylim=(-1.08, 1.08))
        self._waveforms = [panel.plot([], [], color=colour)[0] for colour in bin_colours(len(example))]

    def _lay_out_intervals(self, left_px: float, width_px: float, longest_ms: float) -> None:
        self._interval_edges_ms = np.linspace(0, longest_ms, _INTERVAL_BINS + 1)
        panel = self._sheet.panel(left_px, _TOP_PX, width_px, _HEIGHT_PX, yticks=(), xlabel="ms")
        panel.set(title="intervals", xlim=(0, longest_ms), ylim=(0, 1.05))
        self._intervals = _area(panel, PALE_BLUE)

    def _lay_out_quality(self, left_px: float, width_px: float) -> tuple[Line2D, Line2D]:
        axis = self._model.axes[0]
        name = {"time": "time (s)", "pose": "estimated pose"}.get(axis.kind, "angle")
        name += " 0" * (len(self._model.pose_axes) > 1)
        panel = self._sheet.panel(left_px, _TOP_PX, width_px, _HEIGHT_PX, xlabel=name)
        panel.set(title="estimated F1", xlim=(axis.low, axis.high), ylim=(_LOWEST_F1 - 0.02, 1.02))
        panel.axhline(MIN_LOCAL_F1, color=PALE_GREY, linewidth=0.8)
        return panel.plot([], [], "o-", color=BLUE, markersize=3.5)[0], _dots(panel, RED, 10)

    def _draw_source(self, area: Polygon, dots: Line2D, source: Floats, times_s: Doubles) -> None:
        steps = np.minimum(times_s * self._trace_rate_hz, len(source) - 1).astype(int)
        heights = np.clip(source[steps], 0, _SOURCE_TOP)
        source = np.clip(source, 0, _SOURCE_TOP)
        if self._duration_s > _LONGEST_WITH_STEMS_S:
            source[np.clip(steps[:, None] + (-1, 0, 1), 0, len(source) - 1)] = 0
        starts = np.arange(0, len(source), math.ceil(len(source) / (_STRIP_PX * PIXEL_RATIO)))
        edges_s = np.append(starts, len(source)) / self._trace_rate_hz
        self._fill_steps(area, edges_s, np.maximum.reduceat(source, starts))
        self._show(dots, times_s, heights)

    def _show(self, line: Line2D, x: Doubles, y: Doubles | Floats) -> None:
        line.set_data(x, y)
        self._sheet.figure.draw_artist(line)

    def _fill_steps(self, area: Polygon, edges: Doubles, heights: Floats) -> None:
        area.set_xy(np.column_stack([np.repeat(edges, 2), np.pad(np.repeat(heights, 2), 1)]))
        self._sheet.figure.draw_artist(area)


def _area(panel: Axes, colour: str) -> Polygon:
    panel.add_artist(area := Polygon([(0, 0)], facecolor=colour, linewidth=0))
    return area


def _dots(panel: Axes, colour: str, size_pt: float = 3.5) -> Line2D:
    return panel.plot([], [], ".", color=colour, markersize=size_pt, markeredgewidth=0, clip_on=False)[0]


def _peak_normalised(values: Floats) -> Floats:
    return np.asarray(values / (np.abs(np.nan_to_num(values)).max() or 1), np.float32)
