"""Runs a model over a recording, for `decode` and `export`."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.columns.units import conversion, is_angle_unit
from harmonica_rt.errors import InputError
from harmonica_rt.formats.load import interpret
from harmonica_rt.formats.opened import Opened
from harmonica_rt.formats.options import ReadOptions
from harmonica_rt.formats.readers import read_contents
from harmonica_rt.model import Model
from harmonica_rt.model_parts.frames import is_same_rate
from harmonica_rt.outputs.reader import Outputs
from harmonica_rt.recording import Extent, Recording, digest
from harmonica_rt.spikes import Spikes
from harmonica_rt.timing.latency import AS_STAMPED
from harmonica_rt.timing.turns import shift_into
from harmonica_rt.trial.changes import as_change
from harmonica_rt.trial.conductor import Choices, Conductor
from harmonica_rt.trial.journal import Change, Sensor
from harmonica_rt.workflows.verdict_log import warnings_of

Tell: TypeAlias = Callable[[str], None]  # takes a line for the user


class Part(NamedTuple):
    """What some samples give."""

    spikes: Spikes
    sources: Floats
    outputs: list[Outputs]
    changes: list[Change]  # and any from just before them


def decode_part(conductor: Conductor, emg: Floats, angle: Floats | None) -> Part:
    parts, outputs = [], []
    conductor.note_changes()
    for decoded in conductor.decode(emg, angle):
        parts.append(decoded)
        outputs += [conductor.decoder.outputs] if decoded.ends_block else []
        conductor.note_changes()
    changes, conductor.journal = list(filter(None, map(as_change, conductor.journal))), []
    spikes, sources, *_ = zip(*parts, strict=True)
    return Part(Spikes.join(spikes), np.concatenate(sources), outputs, changes)


class OfflineRun:
    """A recording that is opened as the model needs it, and a decoder for it."""

    def __init__(
        self,
        model: Model,
        path: Path,
        reading: ReadOptions,
        choices: Choices,
        tell: Tell,
        *,
        keep_withheld: bool = False,
    ) -> None:
        self.opened = open_fitting(model, path, reading, choices.estimate_angle, tell)
        head, self._tell = self.opened.head, tell
        self.rate_hz = head.rate_hz
        self.first_sample = head.first_sample
        self.duration_s = self.opened.duration_s
        if choices.scale is None and (factor := conversion(head.emg_unit, model.emg_unit)) != 1:
            tell(f"Converted the EMG from {head.emg_unit} to {model.emg_unit}.")
            choices = choices._replace(scale=factor)
        self.conductor, self._finds_scale = Conductor(keep_withheld=keep_withheld), choices.scale is None
        self.conductor.adopt(self.conductor.prepare(model, "", choices))
        self.conductor.journal.clear()
        self.conductor.tell(Sensor(0, is_angle_unit(head.angle_unit) and is_angle_unit(model.angle_unit)))
        self.names = self.conductor.decoder.reader.names

    def blocks(self) -> Iterator[Part]:
        """At the end, tells what casts doubt."""
        decoder, extent, changes = self.conductor.decoder, Extent(), []
        for block in map(extent.add, self.opened.blocks()):
            yield (part := decode_part(self.conductor, block.emg, block.angle))
            changes += part.changes
        if self._finds_scale and (factor := decoder.diagnose().scale) != 1:
            self._tell(f"Scaled the EMG by {factor:.4g}, to the calibration's size.")
        if lost := extent.lost:
            lost_s = lost / self.rate_hz
            self._tell(f"Warning: {lost} samples ({lost_s:.3g} s) of the EMG are lost, and give no spikes.")
        details = dict.fromkeys(("angle_range", "angle_far_out"), _angle_excess(decoder.model, extent))
        for warning in warnings_of(changes, decoder.samples_seen, self.rate_hz, self.first_sample, details):
            self._tell(f"Warning: {warning}")


def _angle_excess(model: Model, extent: Extent) -> str:
    excesses = [
        f"Angle {axis.dof} spans {least:.4g} to {most:.4g}, and is outside the calibrated "
        f"{axis.low:.4g} to {axis.high:.4g}."
        for axis, (least, most) in zip(model.angle_axes, extent.angles, strict=False)
        if least < axis.low or most > axis.high
    ]
    return " ".join([*excesses, "Check the angle's unit, or calibrate over the whole range."])


def open_fitting(model: Model, path: Path, reading: ReadOptions, estimate_angle: bool, tell: Tell) -> Opened:
    """Open a recording as the model needs it, or say why the two don't go together."""
    contents = read_contents(path)
    found = interpret(contents, reading if model.angle_axes else reading.without_angle())
    if (shift_s := found.head.latency_shift_s) and model.angle_axes and not model.applies_latencies:
        found = interpret(contents, replace(reading, angle_offset=(reading.angle_offset or 0.0) - shift_s))
        tell(AS_STAMPED)
    for note in found.head.notes:
        tell(note)
    if not is_same_rate(found.head.rate_hz, model.rate_hz):
        raise InputError(
            f"{path} was recorded at {found.head.rate_hz:g} Hz, but the model was calibrated at "
            f"{model.rate_hz:g} Hz. Calibrate at this rate, or pass --fs if the file's is wrong."
        )

    def fit(recording: Recording, tell: Tell) -> Recording:
        if reading.channels is None:
            recording = by_label(model, recording, tell)
        if (count := recording.emg.shape[1]) != model.channel_count:
            raise InputError(
                f"{path} has {count} EMG channels, but the model was calibrated on {model.channel_count}. "
                "Choose the same electrodes with --channels, or calibrate again."
            )
        if not model.angle_axes or (estimate_angle and recording.angle is None):
            return recording
        return _with_fitting_angle(model, recording, path, tell)

    opened = Opened(fit(found.head, tell), found.samples, lambda rows: fit(found.read(rows), lambda _: None))
    if model.angle_axes and opened.head.angle is not None:
        opened = _on_the_models_turn(model, opened, tell)
    shape, blocks = (opened.samples, model.channel_count), (block.emg for block in opened.blocks())
    if model.follows_time and digest(shape, blocks) != model.provenance.input_sha256:
        raise InputError(
            f"The model follows time, so it describes only the samples that it was calibrated on, and these "
            f"of {path} are others. Give that recording, with the same --channels, --start and --end, or "
            "calibrate with --conditioning angle or none."
        )
    return opened


def _on_the_models_turn(model: Model, opened: Opened, tell: Tell) -> Opened:
    """A recording in which the sensor never wrapped may lie a whole turn from one in which it did."""
    head = opened.head
    start = np.asarray(opened.read(slice(round(head.rate_hz))).angle)
    firsts = [next(filter(math.isfinite, each), math.nan) for each in start.T.tolist()]
    shifts = [
        shift_into((axis.low, axis.high), first, model.angle_turn or head.angle_turn, head.angle_unit)
        for axis, first in zip(model.angle_axes, firsts, strict=True)
    ]
    if not any(shifts):
        return opened
    tell("Moved the angle by a whole turn, to the calibration's range.")

    def read(rows: slice) -> Recording:
        part = opened.read(rows)
        return replace(part, angle=np.asarray(part.angle) + np.array(shifts, np.float32))

    return replace(opened, read=read)


def by_label(model: Model, recording: Recording, tell: Tell) -> Recording:
    """The model's electrodes in the model's order, where labels tell them apart."""
    labels = recording.labels
    if not model.labels or not labels or labels == model.labels or len(set(model.labels)) < len(model.labels):
        return recording
    if any(labels.count(label) != 1 for label in model.labels):
        tell("Warning: the channels are labelled otherwise than at calibration.")
        return recording
    tell(f"Took the model's {len(model.labels)} channels by their labels.")
    columns = [labels.index(label) for label in model.labels]
    return replace(recording, emg=recording.emg[:, columns], labels=model.labels, layout=model.layout)


def _with_fitting_angle(model: Model, recording: Recording, path: Path, tell: Tell) -> Recording:
    needed = len(model.angle_axes)
    if recording.angle is None or recording.angle.shape[1] != needed:
        raise InputError(
            f"The model follows {needed} joint angle(s), but {path} gives "
            f"{'none' if recording.angle is None else recording.angle.shape[1]}. "
            "Name them with --angle or --angle-file, or take them from the EMG with --estimate-angle."
        )
    if (factor := conversion(recording.angle_unit, model.angle_unit)) != 1:
        tell(f"Converted the angle from {recording.angle_unit} to {model.angle_unit}.")
        angle, turn = recording.angle * factor, recording.angle_turn * factor
        recording = replace(recording, angle=angle, angle_unit=model.angle_unit, angle_turn=turn)
    return recording
