"""From trials' files to their spike trains, tables and reports."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import astuple, dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from harmonica_rt.disk.output import check_outputs, whole_file
from harmonica_rt.errors import InputError
from harmonica_rt.formats.edited_spikes import load_trains
from harmonica_rt.formats.exports.choosing import Writer, export_files
from harmonica_rt.formats.exports.events import UNREADABLE
from harmonica_rt.formats.load import interpret
from harmonica_rt.formats.model_file import load_model
from harmonica_rt.formats.options import ReadOptions
from harmonica_rt.formats.readers import files_of, read_contents
from harmonica_rt.formats.targets import force_in_mvc
from harmonica_rt.model import Model
from harmonica_rt.model_parts.limits import check_calibrated_length
from harmonica_rt.physiology.decomposition import Decomposition
from harmonica_rt.physiology.measures import UnitMeasures, given_plateau, measure_units
from harmonica_rt.recording import Recording
from harmonica_rt.views.trial_report import spans_text, trial_report
from harmonica_rt.workflows.calibration import grid_channels
from harmonica_rt.workflows.offline import by_label
from harmonica_rt.workflows.tables import text_line

if TYPE_CHECKING:
    from harmonica_calibrate.decomposing import Series

_INFIX = ".units"  # of the files that are named after their recording


@dataclass(frozen=True)
class TrialFiles:
    recording: Path
    trains: Mapping[Path, Writer]
    table: Path
    report: Path | None

    @staticmethod
    def of(recording: Path, output: Path | None, has_report: bool, *, is_alone: bool) -> "TrialFiles":
        if output and output.suffix and not output.is_dir():
            if not (is_alone and (trains := _train_files(output))):
                raise InputError(
                    f"-o is {output}. Name a folder, or for one recording a .csv, .json, .mat or .tsv."
                )
            stem = output.with_suffix("")
        else:
            stem = (output or recording.parent) / f"{recording.stem}{_INFIX}"
            names = (Path(f"{stem}{ending}") for ending in (".csv", "_events.tsv", ".json", ".mat"))
            trains = {path: write for name in names for path, write in _train_files(name).items()}
        return TrialFiles(
            recording, trains, Path(f"{stem}.table.csv"), Path(f"{stem}.report.html") if has_report else None
        )

    @property
    def paths(self) -> list[Path]:
        return [self.table, *filter(None, [self.report]), *self.trains]


def trials_among(paths: Sequence[Path]) -> list[Path]:
    """A pattern such as *.mat also catches what an earlier run wrote."""
    trials = [each for each in dict.fromkeys(paths) if not re.search(rf"(\{_INFIX}|\.model)\.", each.name)]
    return trials if len(paths) > 1 and trials else list(paths)


def by_trial_path(trials: Sequence[TrialFiles]) -> Path | None:
    return trials[0].table.with_name("units-by-trial.csv") if len(trials) > 1 else None


def _train_files(path: Path) -> dict[Path, Writer]:
    return {path: _write_spikes} if path.suffix.casefold() == ".csv" else export_files(path)


@dataclass
class Decomposer:
    """Takes trials in turn."""

    reading: ReadOptions
    settings: Mapping[str, Any]  # the fields of `harmonica_calibrate.Settings`, whose import takes seconds
    grids: Mapping[str, str]
    spikes: Path | None
    start_from: Path | None
    plateau_s: tuple[float, float] | None
    overwrite: bool
    _accuracies: dict[Path, dict[int, float]] = field(default_factory=dict)  # by recording and unit

    def check_outputs(self, trials: Sequence[TrialFiles], summary: Path | None) -> None:
        inputs = [each for trial in trials for each in files_of(trial.recording, self.reading.angle_file)]
        with suppress(OSError):  # `check_outputs` says what is wrong
            trials[0].table.parent.mkdir(exist_ok=True)
        outputs = [each for trial in trials for each in trial.paths]
        check_outputs([*outputs, summary], self.overwrite, [*inputs, self.spikes, self.start_from])

    def load(self, trial: TrialFiles) -> Recording:
        contents = read_contents(trial.recording)
        reading = replace(self.reading, target=self.reading.target or force_in_mvc(contents.tracks))
        if self.settings["conditioning"] == "none":
            reading = reading.without_angle()
        recording = interpret(contents, reading, check_calibrated_length).whole()
        if self.plateau_s:
            given_plateau(recording, self.plateau_s)
        return (
            by_label(self._earlier, recording, lambda _: None)
            if self._earlier and not reading.channels
            else recording
        )

    def run(
        self, trial: TrialFiles, recording: Recording, progress: Callable[[str, float], None]
    ) -> tuple[Decomposition, list[UnitMeasures]]:
        edited = load_trains(self.spikes, recording) if self.spikes else None
        grids = grid_channels(self.grids, recording) if self.grids else None
        result = self._series.decompose(recording, grids, edited, progress)
        self._accuracies[trial.recording] = {unit.id: unit.accuracy for unit in result.units}
        measures = measure_units(result, self.plateau_s)
        self._write_text(trial.table, _table_text(result, measures))
        if trial.report:
            self._write_text(
                trial.report, trial_report(trial.recording.name, result, measures, self.plateau_s)
            )
        for path, write in trial.trains.items():
            with whole_file(path, self.overwrite) as scratch:
                write(result, scratch)
        return result, measures

    def write_by_trial(self, path: Path) -> tuple[list[str], list[list[str]]]:
        """Gives its headings and rows."""
        trials, headings = self._accuracies.values(), ["unit", *map(str, self._accuracies)]
        rows = [
            [str(unit), *(f"{each[unit]:.3f}" if unit in each else "" for each in trials)]
            for unit in sorted({unit for each in trials for unit in each})
        ]
        self._write_text(path, "".join(map(text_line, [headings, *rows])))
        return headings, rows

    @cached_property
    def _earlier(self) -> Model | None:
        return load_model(self.start_from) if self.start_from else None

    @cached_property
    def _series(self) -> "Series":
        from harmonica_calibrate import Settings
        from harmonica_calibrate.decomposing import Series

        return Series(Settings(**self.settings), self._earlier)

    def _write_text(self, path: Path, text: str) -> None:
        with whole_file(path, self.overwrite) as scratch:
            scratch.write_text(text, encoding="utf-8", newline="")


def _write_spikes(result: Decomposition, path: Path) -> None:
    first, rate_hz = result.recording.first_sample, result.recording.rate_hz
    rows = sorted(
        (first + at, unit.id, float(unit.source[at]), trusted)
        for unit in result.units
        for at, trusted in zip(unit.samples.tolist(), unit.trusted.tolist(), strict=True)
    )
    lines = (
        f"{unit},{at},{at / rate_hz:.6f},{score:.3f},{trusted:d},{'' if trusted else UNREADABLE}\n"
        for at, unit, score, trusted in rows
    )
    path.write_text("".join(["unit,sample,time_s,score,trusted,reason\n", *lines]), newline="")


def _table_text(result: Decomposition, measures: Sequence[UnitMeasures]) -> str:
    """A figure that cannot be told is left empty."""
    lines = [text_line([*(each.name for each in fields(UnitMeasures)), "amplitude_unit", "unreadable"])]
    for unit, row in zip(result.units, measures, strict=True):
        cells = (_rounded(each) if isinstance(each, float) else each for each in astuple(row))
        lines.append(text_line([*cells, result.recording.emg_unit, spans_text(unit, result.recording)]))
    return "".join(lines)


def _rounded(value: float) -> float | str:
    return float(f"{value:.5g}") if math.isfinite(value) else ""
