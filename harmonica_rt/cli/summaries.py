"""What `info` prints."""

from itertools import groupby
from pathlib import Path

from harmonica_rt.cli.console import results
from harmonica_rt.cli.tables import print_table, print_units
from harmonica_rt.columns.naming import as_ranges, listed, printable
from harmonica_rt.formats.contents import Contents
from harmonica_rt.formats.load import interpret
from harmonica_rt.formats.options import ReadOptions
from harmonica_rt.formats.readers import read_contents
from harmonica_rt.model import Model
from harmonica_rt.model_parts.readout import MOST_OUTPUTS
from harmonica_rt.outputs.reader import output_ranges
from harmonica_rt.recording import Extent, digest

_MAX_ROWS = 60
_ROLES = {"emg": "EMG", "unknown": "", "other": "not EMG", "angle": "angle", "spikes": "spikes"}


def print_recording(path: Path, reading: ReadOptions) -> None:
    """The tracks come first, so that they are shown even if the EMG cannot be chosen among them."""
    contents = read_contents(path)
    _print_tracks(contents)
    opened = interpret(contents, reading)
    recording = opened.head
    results.print(*recording.notes, "", sep="\n")
    results.print(
        f"EMG: {recording.emg.shape[1]} channels at {recording.rate_hz:.8g} Hz, {opened.samples} samples "
        f"({opened.duration_s:.6g} s) from sample {recording.first_sample}, "
        f"in {recording.emg_unit or 'an unknown unit'}"
    )
    extent = Extent()
    shape = opened.samples, recording.emg.shape[1]
    sha256 = digest(shape, (extent.add(block).emg for block in opened.blocks()))
    if extent.lost:
        results.print(f"Lost: {extent.lost} samples")
    results.print(f"SHA-256 of the EMG: {sha256}")
    if recording.layout:
        results.print(f"Layout: {', '.join(map(str, recording.layout))}")
    for dof, (least, most) in enumerate(extent.angles):
        span = f"{least:.4g} to {most:.4g} {recording.angle_unit}" if least <= most else "all lost"
        results.print(f"Angle {dof}: {span}".rstrip())
    if recording.angle is None:
        results.print("Angle: none")
    if recording.targets:
        results.print(f"Targets: {listed(list(recording.targets), MOST_OUTPUTS)}")
    if trains := recording.true_spikes:
        results.print(f"True spikes: {sum(map(len, trains))} of {len(trains)} units")


def _print_tracks(contents: Contents) -> None:
    rows = []
    for track in contents.tracks:
        about = [track.name, track.samples, " or ".join(f"{rate:g}" for rate in track.rates_hz)]
        kinds = [(column.role, column.unit) for column in track.columns]
        for (role, unit), run in groupby(range(len(kinds)), kinds.__getitem__):
            columns = list(run)
            labels = [track.columns[column].label for column in columns if track.columns[column].label]
            shown = listed(labels, 2 if len("".join(labels)) > 60 else 6)
            rows.append([*about, as_ranges(columns), _ROLES[role], unit, shown])
            about = ["", "", ""]
    print_table(["track", "samples", "Hz", "columns", "marked as", "unit", "labels"], rows[:_MAX_ROWS])
    if len(rows) > _MAX_ROWS:
        results.print(f"... and {len(rows) - _MAX_ROWS} more.")


def print_model(model: Model) -> None:
    provenance = model.provenance
    results.print(
        f"Model: {len(model.units)} units, for {model.channel_count} channels at {model.rate_hz:g} Hz, "
        f"in {model.emg_unit or 'an unknown unit'}"
    )
    for axis in model.axes:
        name = "time" if axis.kind == "time" else f"{axis.kind} {axis.dof}"
        unit = {
            "angle": model.angle_unit,
            "velocity": f"{model.angle_unit}/s",
            "time": "s",
            "pose": "(estimated from the EMG, so it needs no angle)",
        }[axis.kind]
        results.print(f"Follows {name}: {axis.low:.4g} to {axis.high:.4g} {unit}".rstrip())
    if not model.axes:
        results.print("Follows nothing: it is static, and needs no angle")
    if model.evidence and model.evidence.effort_rms:
        low, high = model.evidence.effort_rms
        results.print(f"Effort: an RMS of {low:.3g} to {high:.3g} {model.emg_unit}".rstrip())
    for name, (low, high) in output_ranges(model).items():
        results.print(f"Output {printable(name)}: {low:.4g} to {high:.4g}")
    for grid in model.grids:
        results.print(f"Grid {grid.name}".rstrip() + f": channels {as_ranges(grid.channels.tolist())}")
        for level in grid.levels if len(grid.levels) > 1 else ():
            results.print(f"  up to {level.effort:.0%} of the top effort: {len(level.units)} units")
    results.print(
        f"Made by harmonica-rt {provenance.version} from {provenance.input_samples} samples, "
        f"with {provenance.settings}" + (provenance.device and f", on {provenance.device}")
    )
    results.print(f"SHA-256 of the EMG: {provenance.input_sha256}")
    print_units(model)
