"""The figures of a decomposed trial."""

import math

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.model_parts.layout import NO_CHANNEL, ElectrodeArray, Layout
from harmonica_rt.physiology.decomposition import Decomposition, Train
from harmonica_rt.physiology.velocity import array_of, on_array
from harmonica_rt.recording import Recording
from harmonica_rt.views.drawing import BLUE, GREY, INK, ORANGE, PALE_GREY, RED, Sheet

_LEFT_PX, _TOP_PX, _ROW_PX = 44, 16, 11
_RASTER_PX, _RATES_PX, _MAP_PX, _UNIT_PX = 1030, 690, 300, 190
_FORCE_POINTS = 1500
_ROWS_WITH_NO_LAYOUT = 8


def draw_trains(result: Decomposition, plateau: range) -> str:
    """A row for each unit, in the order of recruitment."""
    units, recording = sorted(result.units, key=lambda each: each.samples[0]), result.recording
    height_px = max(_ROW_PX * len(units), 120)
    sheet = Sheet(_TOP_PX + height_px + 34)
    panel = _over_time(sheet, result, plateau, _RASTER_PX, height_px)
    panel.set(ylim=(-1, len(units)), ylabel="unit")
    panel.set_yticks(range(len(units)), [str(each.id) for each in units])
    for row, unit in enumerate(units):
        panel.vlines(_seconds(unit.samples, recording), row - 0.38, row + 0.38, BLUE, linewidth=0.5)
        _shade_unreadable(panel, unit, recording, row - 0.5, 1)
    return sheet.finish()


def draw_units(result: Decomposition, plateau: range) -> list[str]:
    """Each one's discharge rate, and its MUAP where the electrodes lie. The axes are drawn only once."""
    sheet, recording = Sheet(_TOP_PX + _UNIT_PX + 34), result.recording
    rates_hz = [recording.rate_hz / np.diff(unit.samples) for unit in result.units]
    top_hz = 10 * math.ceil(1.6 * max((np.median(each) for each in rates_hz if len(each)), default=1) / 10)
    panel = _over_time(sheet, result, plateau, _RATES_PX, _UNIT_PX)
    panel.set(ylim=(0, top_hz), title="discharge rate (Hz)")
    sheet.keep_as_background()
    (dots,) = panel.plot([], ".", color=BLUE, markersize=2.5, clip_on=False)
    muap_panel = sheet.panel(_LEFT_PX + _RATES_PX + 70, _TOP_PX, _MAP_PX, _UNIT_PX + 26)
    figures = []
    for unit, own_hz in zip(result.units, rates_hz, strict=True):
        sheet.restore_background()
        panel.draw_artist(_shade_unreadable(panel, unit, recording, 0, top_hz))
        dots.set_data(_seconds(unit.samples[1:], recording), own_hz.clip(max=top_hz))
        panel.draw_artist(dots)
        if unit.muap is not None:
            _draw_muap(muap_panel, unit.muap, recording.layout)
        figures.append(sheet.snapshot())
    return figures


def _over_time(
    sheet: Sheet, result: Decomposition, plateau: range, width_px: float, height_px: float
) -> Axes:
    """With the plateau and the force behind it."""
    recording, place = result.recording, (_LEFT_PX, _TOP_PX, width_px, height_px)
    limits_s = tuple(_seconds(np.array([0, len(recording.emg)]), recording))
    behind = sheet.panel(*place, xlim=limits_s, xticks=())
    if plateau:
        plateau_s = _seconds(np.array([plateau.start, plateau.stop]), recording)
        behind.axvspan(*plateau_s, color=PALE_GREY, alpha=0.6, linewidth=0)
    if (force := result.force) is None:
        behind.set_yticks(())
    else:
        shown = np.arange(0, len(force), len(force) // _FORCE_POINTS + 1)
        behind.plot(_seconds(shown, recording), force[shown], color=ORANGE)
        behind.tick_params(left=False, labelleft=False, right=True, labelright=True, labelcolor=ORANGE)
    return sheet.panel(*place, xlim=limits_s, xlabel="time (s)", facecolor="none")


def _shade_unreadable(panel: Axes, unit: Train, recording: Recording, bottom: float, height: float) -> Artist:
    spans = [(start, end - start) for start, end in _seconds(unit.unreadable, recording).tolist()]
    return panel.broken_barh(spans, (bottom, height), color=RED, alpha=0.25, linewidth=0)


def _draw_muap(panel: Axes, muap: Floats, layout: Layout) -> None:
    title = "MUAP on the grid"
    if not (array := array_of(muap, layout)):
        own, title = np.flatnonzero(np.isfinite(muap[0])), "MUAP, by channel down each column"
        padded = np.pad(own, (0, -len(own) % _ROWS_WITH_NO_LAYOUT), constant_values=NO_CHANNEL)
        array = ElectrodeArray("", math.nan, padded.reshape(-1, _ROWS_WITH_NO_LAYOUT).T)
    # A NaN after each channel lifts the pen.
    waves = np.pad(on_array(muap, array), ((0, 0), (0, 0), (0, 1)), constant_values=np.nan)
    rows, columns, steps = np.indices(waves.shape)
    heights = 0.8 * waves / (np.nanmax(np.abs(waves)) or 1)
    curves = panel.plot(
        (columns + 0.92 * steps / waves.shape[2]).ravel(), (heights - rows).ravel(), color=INK, linewidth=0.55
    )
    bad_rows, bad_columns = np.nonzero(np.isnan(waves[..., 0]) & (array.channels != NO_CHANNEL))
    crosses = panel.plot(bad_columns + 0.46, -bad_rows, "x", color=GREY, markersize=4)
    panel.set(xlim=(0, waves.shape[1]), ylim=(-waves.shape[0], 1))
    for artist in *curves, *crosses, panel.text(0, 1.02, title, transform=panel.transAxes, va="bottom"):
        panel.draw_artist(artist)


def _seconds(samples: Ints, recording: Recording) -> Doubles:
    return np.asarray((recording.first_sample + samples) / recording.rate_hz)
