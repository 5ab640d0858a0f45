"""The report of a decomposed trial: one self-contained HTML page, and the words that the terminal shares."""

import math
from collections.abc import Sequence

import numpy as np

from harmonica_rt.columns.naming import listed
from harmonica_rt.physiology.decomposition import Decomposition, Train
from harmonica_rt.physiology.measures import UnitMeasures, plateau_of
from harmonica_rt.recording import Recording
from harmonica_rt.views.pages import number, render

_COLUMNS = {  # by the measure's name: its heading and its format
    "accuracy": ("accuracy", ".3f"),
    "spikes": ("spikes", "d"),
    "recruitment_threshold": ("recruited at", "#.3g"),
    "derecruitment_threshold": ("derecruited at", "#.3g"),
    "recruitment_rate_hz": ("first Hz", ".1f"),
    "derecruitment_rate_hz": ("last Hz", ".1f"),
    "plateau_rate_hz": ("plateau Hz", ".1f"),
    "plateau_isi_cv_percent": ("ISI CV %", ".1f"),
    "mean_rate_hz": ("mean Hz", ".1f"),
    "amplitude": ("amplitude", ".4g"),
    "velocity_m_s": ("m/s", ".2f"),
    "pnr_db": ("PNR dB", ".1f"),
    "silhouette": ("silhouette", ".3f"),
}


def trial_report(
    name: str, result: Decomposition, measures: Sequence[UnitMeasures], plateau_s: tuple[float, float] | None
) -> str:
    from harmonica_rt.views.drawing import report_style
    from harmonica_rt.views.trial_figures import draw_trains, draw_units

    headings, rows = shown_table(result, measures)
    plateau = plateau_of(result, plateau_s)
    with report_style():
        figures = draw_units(result, plateau)
        raster = draw_trains(result, plateau)
    return render(
        "trial_report.html",
        name=name,
        result=result,
        remarks=remarks(result, plateau_s),
        headings=headings,
        rows=rows,
        raster=raster,
        units=[
            (row, spans_text(unit, result.recording), figure)
            for unit, row, figure in zip(result.units, measures, figures, strict=True)
        ],
        median_accuracy=np.median([unit.accuracy for unit in result.units]),
    )


def shown_table(result: Decomposition, measures: Sequence[UnitMeasures]) -> tuple[list[str], list[list[str]]]:
    """Its headings and rows, without the columns that no unit has."""
    columns = {"unit": [str(each.unit) for each in measures], "grid": [each.grid for each in measures]}
    for name, (heading, style) in _COLUMNS.items():
        values = [getattr(each, name) for each in measures]
        unit = f" {result.recording.emg_unit}".rstrip() * (name == "amplitude")
        columns[heading + unit] = [f"{each:{style}}" if math.isfinite(each) else "" for each in values]
    columns["unreadable s"] = [number(each.unreadable_s, 1) * bool(each.unreadable_s) for each in measures]
    shown = {heading: [cell or "-" for cell in cells] for heading, cells in columns.items() if any(cells)}
    return list(shown), [list(row) for row in zip(*shown.values(), strict=True)]


def remarks(result: Decomposition, plateau_s: tuple[float, float] | None) -> list[str]:
    """What the figures were measured against, and then the warnings."""
    recording, force, said = result.recording, result.force, []
    if force is None:
        said.append("There is no force, so there are no thresholds. Name one with --target.")
    else:
        said.append(
            f"Thresholds are on the scale of {next(iter(recording.targets))!r}, "
            f"which reaches {np.fmax.reduce(force):.3g}."
        )
    if plateau := plateau_of(result, plateau_s):
        said.append(f"The plateau is from {_seconds_text(plateau.start, plateau.stop, recording)} s.")
    else:
        said.append("No plateau was found. Give one with --plateau.")
    if recording.layout:
        said.append(f"The electrodes lie as {listed(list(map(str, recording.layout)))}.")
    else:
        said.append("No layout is known, so there are no velocities. Give one with --layout.")
    return [*said, *(f"Warning: {each}" for each in result.warnings)]


def spans_text(unit: Train, recording: Recording) -> str:
    """Where it cannot be read, in the file's seconds."""
    return "; ".join(_seconds_text(start, end, recording) for start, end in unit.unreadable.tolist())


def _seconds_text(start: int, end: int, recording: Recording) -> str:
    return " to ".join(f"{(recording.first_sample + each) / recording.rate_hz:.2f}" for each in (start, end))
