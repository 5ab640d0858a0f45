"""One calibration, from a recording's file to a model's file."""

import hashlib
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from harmonica_rt.arrays import Ints
from harmonica_rt.columns.naming import select_channels
from harmonica_rt.disk.output import check_outputs
from harmonica_rt.errors import InputError
from harmonica_rt.formats.load import interpret
from harmonica_rt.formats.model_file import load_model, save_model
from harmonica_rt.formats.options import ReadOptions
from harmonica_rt.formats.readers import files_of, read_contents
from harmonica_rt.model import Model
from harmonica_rt.model_parts.limits import check_calibrated_length, check_grid_width
from harmonica_rt.recording import Recording, digest
from harmonica_rt.views.report import report_path, write_report
from harmonica_rt.workflows.offline import by_label

_PARTS = 64  # in which a signal is hashed, so that it is not copied whole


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

    @property
    def outputs(self) -> list[Path]:
        return [self.output, self.report_path] if self.report else [self.output]

    def check_outputs(self) -> None:
        inputs = [*files_of(self.recording, self.reading.angle_file), self.spikes, self.start_from]
        check_outputs(self.outputs, self.overwrite, inputs)

    def load(self) -> Recording:
        """What is too large to calibrate on is refused before its samples are read."""
        reading = self.reading
        if self.settings["conditioning"] in ("time", "none"):
            reading = reading.without_angle()
        opened = interpret(read_contents(self.recording), reading, check_calibrated_length)
        if not self.start_from:  # which may choose the channels and the grids
            for name, channels in grid_channels(self.grids, opened.head).items():
                check_grid_width(name, len(channels))
        return opened.whole()

    def run(self, recording: Recording, progress: Callable[[str, float], None] | None = None) -> Model:
        trains = self._trains(recording)

        from harmonica_calibrate import Settings, calibrate

        earlier = load_model(self.start_from) if self.start_from else None
        job_sha256 = self._job_sha256(recording)
        recording = self._in_order_of(earlier, recording)
        grids = grid_channels(self.grids, recording) if self.grids else None
        model = calibrate(
            recording,
            Settings(**self.settings),
            grids=grids,
            spikes=trains,
            progress=progress,
            start_from=earlier,
        )
        return self._save(model, job_sha256)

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
        grids = grid_channels(self.grids, in_order(next(so_far, None) or self.load())) if self.grids else None
        plan = Plan.of(Settings(**self.settings), grids, earlier)
        whole = cache(whole)
        model = plan.calibrate_growing(map(in_order, so_far), lambda: in_order(whole()), progress)
        return self._save(model, self._job_sha256(whole()))

    def write_report(self, model: Model) -> str:
        """Gives the report's headline, or nothing if no report is wanted."""
        if not self.report:
            return ""
        return write_report(model, self.output, self.report_path, overwrite=self.overwrite).headline

    def would_give(self, model: Model, recording: Recording) -> bool:
        """Whether this job would give that model again."""
        from harmonica_calibrate import Settings

        used = json.loads(model.provenance.settings)
        asked = asdict(Settings(**self.settings))
        has_settings = all(used.get(key) == value for key, value in asked.items() if key != "device")
        return has_settings and model.provenance.job_sha256 == self._job_sha256(recording)

    def _job_sha256(self, recording: Recording) -> str:
        """Of all that shapes the model beside its settings, whichever options chose it."""
        signals = [recording.emg, recording.angle, *recording.targets.values()]
        trains = self._trains(recording) or {}
        inputs = [
            [None if each is None else digest(each.shape, np.array_split(each, _PARTS)) for each in signals],
            [recording.rate_hz, recording.labels, recording.emg_unit, list(recording.targets)],
            [recording.angle_unit, float(recording.angle_turn), recording.latency_shift_s is None],
            dict(self.grids),
            [[str(each), each.channels.tolist()] for each in recording.layout],
            {int(unit): train.tolist() for unit, train in trains.items()},
            self.start_from and hashlib.sha256(self.start_from.read_bytes()).hexdigest(),
        ]
        return hashlib.sha256(json.dumps(inputs).encode()).hexdigest()

    def _save(self, model: Model, job_sha256: str) -> Model:
        model = replace(model, provenance=replace(model.provenance, job_sha256=job_sha256))
        save_model(model, self.output, overwrite=self.overwrite)
        return model

    def _trains(self, recording: Recording) -> dict[int, Ints] | None:
        if not self.spikes:
            return None
        from harmonica_rt.formats.edited_spikes import load_trains

        return load_trains(self.spikes, recording)

    def _in_order_of(self, earlier: Model | None, recording: Recording) -> Recording:
        if earlier and self.reading.channels is None:
            return by_label(earlier, recording, lambda line: None)
        return recording


def grid_channels(grids: Mapping[str, str], recording: Recording) -> dict[str, list[int]]:
    count, labels = recording.emg.shape[1], recording.labels
    return {name: select_channels(text, count, labels) for name, text in grids.items()} or {
        "": list(range(count))
    }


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
