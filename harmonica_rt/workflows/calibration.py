"""One calibration, from a recording's file to a model's file."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from harmonica_rt.channels import select_channels
from harmonica_rt.errors import InputError
from harmonica_rt.formats.load import load_recording
from harmonica_rt.formats.model_file import load_model, save_model
from harmonica_rt.formats.options import ReadOptions
from harmonica_rt.formats.output import check_output
from harmonica_rt.model import Model
from harmonica_rt.recording import Recording
from harmonica_rt.views.report import report_path, write_report
from harmonica_rt.workflows.offline import by_label


@dataclass(frozen=True)
class Job:
    recording: Path
    output: Path
    reading: ReadOptions
    settings: Mapping[str, Any]  # the fields of `harmonica_calibrate.Settings`, whose import takes seconds
    grids: Mapping[str, str]  # each name's channels, as the user wrote them
    spikes: Path | None
    report: bool
    overwrite: bool
    start_from: Path | None = None

    @property
    def report_path(self) -> Path:
        return report_path(self.output)

    def check_outputs(self) -> None:
        inputs = [self.recording, self.reading.angle_file, self.spikes, self.start_from]
        check_output(self.output, self.overwrite, inputs)
        if self.report:
            check_output(self.report_path, self.overwrite, inputs)

    def load(self) -> Recording:
        reading = self.reading
        if self.settings["conditioning"] in ("time", "none"):
            reading = reading.without_angle()
        return load_recording(self.recording, **asdict(reading))

    def run(self, recording: Recording, progress: Callable[[str, float], None] | None = None) -> Model:
        trains = None
        if self.spikes:
            from harmonica_rt.formats.edited_spikes import load_trains

            trains = load_trains(self.spikes, recording)

        from harmonica_calibrate import Settings, calibrate

        earlier = load_model(self.start_from) if self.start_from else None
        recording = self._in_order_of(earlier, recording)
        grids = self._grid_channels(recording) if self.grids else None
        model = calibrate(
            recording,
            Settings(**self.settings),
            grids=grids,
            spikes=trains,
            progress=progress,
            start_from=earlier,
        )
        save_model(model, self.output, overwrite=self.overwrite)
        return model

    def run_growing(
        self,
        so_far: Iterator[Recording],
        whole: Callable[[], Recording],
        progress: Callable[[str, float], None],
    ) -> Model:
        """Begins on a recording that is still being made."""
        from harmonica_calibrate import Settings
        from harmonica_calibrate.pipeline import Plan

        earlier = load_model(self.start_from) if self.start_from else None
        in_order = partial(self._in_order_of, earlier)
        grids = self._grid_channels(in_order(next(so_far, None) or self.load())) if self.grids else None
        plan = Plan.of(Settings(**self.settings), grids, earlier)
        model = plan.calibrate_growing(map(in_order, so_far), lambda: in_order(whole()), progress)
        save_model(model, self.output, overwrite=self.overwrite)
        return model

    def write_report(self, model: Model) -> str:
        """Gives the report's headline, or nothing if no report is wanted."""
        if not self.report:
            return ""
        return write_report(model, self.output, self.report_path, overwrite=self.overwrite).headline

    def would_give(self, model: Model, recording: Recording) -> bool:
        """Whether this job would give that model again."""
        used = json.loads(model.provenance.settings)
        asked = {key: value for key, value in self.settings.items() if key != "device" and value != "auto"}
        return (
            model.provenance.input_sha256 == recording.sha256()
            and all(used.get(key) == value for key, value in asked.items())
            and _has_grids(model, self._grid_channels(recording))
            and bool(self.start_from) == bool(model.evidence and model.evidence.fates)
            and _has_angle(model, recording)
            and (
                not recording.targets
                or (model.readout is not None and model.readout.names == tuple(recording.targets))
            )
        )

    def _in_order_of(self, earlier: Model | None, recording: Recording) -> Recording:
        if earlier and self.reading.channels is None:
            return by_label(earlier, recording, lambda line: None)
        return recording

    def _grid_channels(self, recording: Recording) -> dict[str, list[int]]:
        count, labels = recording.emg.shape[1], recording.labels
        grids = {name: select_channels(text, count, labels) for name, text in self.grids.items()}
        return grids or {"": list(range(count))}


def _has_grids(model: Model, grids: Mapping[str, list[int]]) -> bool:
    """A model lacks the bad channels, and any grid that gave no unit."""
    bad = {each.channel for each in model.evidence.bad_channels} if model.evidence else set()
    return all(set(grid.channels.tolist()) == set(grids.get(grid.name, ())) - bad for grid in model.grids)


def _has_angle(model: Model, recording: Recording) -> bool:
    if recording.angle is None or model.evidence is None:
        return (recording.angle is None) == (not model.angle_axes)
    step = round(model.rate_hz / model.evidence.trace_rate_hz)
    return np.array_equal(model.evidence.angle, recording.angle[::step], equal_nan=True)


def parse_grids(texts: Sequence[str]) -> dict[str, str]:
    grids: dict[str, str] = {}
    for text in texts:
        name, _, channels = (part.strip() for part in text.partition("="))
        if not name or not channels:
            raise InputError(f"--grid is {text!r}. Give NAME=CHANNELS, as in --grid flexors=0-63.")
        if name in grids:
            raise InputError(f"Two grids are called {name!r}. Give each its own name.")
        grids[name] = channels
    return grids
