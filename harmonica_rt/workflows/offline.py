"""Runs a model over a recording, for `decode` and `export`."""

from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.channels import listed
from harmonica_rt.decoding.decoder import Decoder, Diagnosis
from harmonica_rt.errors import InputError
from harmonica_rt.formats.units import conversion
from harmonica_rt.model import Model
from harmonica_rt.recording import Recording
from harmonica_rt.spikes import Spikes
from harmonica_rt.workflows.reading import Reading, Tell

_BLOCK_S = 0.1  # how finely faults are placed in time
_ANGLE_MARGIN = 0.02  # of the calibrated range
_WITHHELD = {
    "channels": "too many channels had failed. Check the electrodes",
    "scale": "the EMG's size was unlike the calibration's. If its unit differs, give the factor with --scale",
    "no_signal": "there was no signal",
}


def load_fitting(model: Model, path: Path, reading: Reading, tell: Tell) -> Recording:
    """Open a recording as the model needs it, or say why the two don't go together."""
    recording = (reading if model.angle_axes else reading.without_angle()).load(path, tell)
    if abs(recording.rate_hz / model.rate_hz - 1) > 1e-3:
        raise InputError(
            f"{path} was recorded at {recording.rate_hz:g} Hz, but the model was calibrated at "
            f"{model.rate_hz:g} Hz. Calibrate at this rate, or pass --fs if the file's is wrong."
        )
    if reading.channels is None:
        recording = _by_label(model, recording, tell)
    if (count := recording.emg.shape[1]) != model.channel_count:
        raise InputError(
            f"{path} has {count} EMG channels, but the model was calibrated on {model.channel_count}. "
            "Choose the same electrodes with --channels, or calibrate again."
        )
    if model.follows_time and recording.sha256() != model.provenance.input_sha256:
        raise InputError(
            f"The model follows time, so it describes only the samples that it was calibrated on, and these "
            f"of {path} are others. Give that recording, with the same --channels, --start and --end, or "
            "calibrate with --conditioning angle or none."
        )
    return _with_fitting_angle(model, recording, path, tell)


def _by_label(model: Model, recording: Recording, tell: Tell) -> Recording:
    """The model's electrodes in the model's order, where labels tell them apart."""
    labels = recording.labels
    if not model.labels or not labels or labels == model.labels or len(set(model.labels)) < len(model.labels):
        return recording
    if any(labels.count(label) != 1 for label in model.labels):
        tell("Warning: the channels are labelled otherwise than at calibration.")
        return recording
    tell(f"Took the model's {len(model.labels)} channels by their labels.")
    columns = [labels.index(label) for label in model.labels]
    return replace(recording, emg=recording.emg[:, columns], labels=model.labels)


def _with_fitting_angle(model: Model, recording: Recording, path: Path, tell: Tell) -> Recording:
    if not (needed := len(model.angle_axes)):
        return recording
    if recording.angle is None or recording.angle.shape[1] != needed:
        raise InputError(
            f"The model follows {needed} joint angle(s), but {path} gives "
            f"{'none' if recording.angle is None else recording.angle.shape[1]}. "
            "Name them with --angle or --angle-file, or calibrate with --conditioning none."
        )
    if (factor := conversion(recording.angle_unit, model.angle_unit)) != 1:
        tell(f"Converted the angle from {recording.angle_unit} to {model.angle_unit}.")
        recording = replace(recording, angle=recording.angle * factor, angle_unit=model.angle_unit)
    return recording


def decode_recording(
    model: Model, recording: Recording, scale: float | None, tell: Tell, sources: list[Floats] | None = None
) -> Spikes:
    """Decode all of it, and warn of whatever makes spikes doubtful. Each block's sources go to `sources`."""
    if scale is None and (factor := conversion(recording.emg_unit, model.emg_unit)) != 1:
        tell(f"Converted the EMG from {recording.emg_unit} to {model.emg_unit}.")
        scale = factor
    decoder, parts, diagnoses = Decoder(model, scale=scale), [], []
    block = max(1, round(_BLOCK_S * recording.rate_hz))
    angle = recording.angle if model.angle_axes else None
    for start in range(0, len(recording.emg), block):
        rows = slice(start, start + block)
        spikes, values = decoder.push_with_sources(
            recording.emg[rows], None if angle is None else angle[rows]
        )
        parts.append(spikes)
        diagnoses.append(decoder.diagnose())
        if sources is not None:
            sources.append(values)
    if scale is None and diagnoses[-1].scale != 1:
        tell(f"Scaled the EMG by {diagnoses[-1].scale:.4g}, to the calibration's size.")
    for warning in _faults(diagnoses, recording, block) + _gaps_and_excursions(model, recording):
        tell(f"Warning: {warning}")
    return Spikes.join(parts)


def _faults(diagnoses: list[Diagnosis], recording: Recording, block: int) -> list[str]:
    def stretches(flags: list[bool]) -> str:
        found, start = [], 0
        for flagged, run in groupby(flags):
            end = min(start + block * len(list(run)), len(recording.emg))
            start_s, end_s = ((recording.first_sample + at) / recording.rate_hz for at in (start, end))
            found += [f"{start_s:.1f}-{end_s:.1f} s"] * flagged
            start = end
        return listed(found, 6)

    return [
        f"channel {channel} failed at {stretches([channel in d.bad_channels for d in diagnoses])}, "
        "and was rebuilt from the others."
        for channel in sorted({channel for d in diagnoses for channel in d.bad_channels})
    ] + [
        f"no spikes are given at {stretches([reason in d.withheld for d in diagnoses])}: "
        f"{_WITHHELD.get(reason, reason)}."
        for reason in sorted({reason for d in diagnoses for reason in d.withheld})
    ]


def _gaps_and_excursions(model: Model, recording: Recording) -> list[str]:
    warnings, rate_hz = [], recording.rate_hz
    if lost := np.count_nonzero(~np.isfinite(recording.emg).any(axis=1)):
        warnings.append(f"{lost} samples ({lost / rate_hz:.3g} s) of the EMG are lost, and give no spikes.")
    for axis in model.angle_axes if recording.angle is not None else ():
        angle, margin = np.asarray(recording.angle)[:, axis.dof], _ANGLE_MARGIN * (axis.high - axis.low)
        name = f"angle {axis.dof}" if len(model.angle_axes) > 1 else "the angle"
        known = angle[np.isfinite(angle)]
        if (unknown := len(angle) - len(known)) > lost:
            warnings.append(f"{name} is missing for {unknown / rate_hz:.3g} s, which gives no spikes.")
        if outside := np.count_nonzero((known < axis.low - margin) | (known > axis.high + margin)):
            warnings.append(
                f"{name} spans {known.min():.4g} to {known.max():.4g}, and is outside the calibrated "
                f"{axis.low:.4g} to {axis.high:.4g} for {outside / rate_hz:.3g} s."
                " Spikes there are doubtful: check the angle's unit, or calibrate over the whole range."
            )
    return warnings
