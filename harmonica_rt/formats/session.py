"""The session file: HDF5 with a dataset `emg` and a root attribute `fs`. All else is optional."""

import io
from collections.abc import Sequence
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from harmonica_rt.disk.output import whole_file
from harmonica_rt.recording import Recording

FORMAT = "harmonica-rt session"
FORMAT_VERSION = 2  # of a trial; any other session stays at 1, which older versions can read
TARGETS = "targets/"  # the group
JOURNAL, MODELS = "trial/journal", "trial/models"  # bytes: JSON lines, and model files after their sizes
SIZE_BYTES = 8
ASKED_EFFORTS = "asked_efforts"


def save_recording(recording: Recording, path: str | Path, *, overwrite: bool = False) -> None:
    """It is built in memory, because libhdf5 crashes when a write fails, as on a full disk."""
    with whole_file(Path(path), overwrite) as scratch:
        scratch.write_bytes(_content(recording).getbuffer())


def _content(recording: Recording) -> io.BytesIO:
    with h5py.File(content := io.BytesIO(), "w", libver="earliest") as file:
        write_header(file, recording.rate_hz, recording.labels, recording.emg_unit, recording.angle_unit)
        write_angle_history(file, recording.angle_turn, recording.latency_shift_s)
        write_asked_efforts(file, recording.asked_efforts)
        file["emg"] = recording.emg
        if recording.angle is not None:
            file["angle"] = recording.angle
        for name, values in recording.targets.items():
            file[f"{TARGETS}{name}"] = values
        for unit, train in enumerate(recording.true_spikes):
            file[f"true_spikes/{unit}"] = train
    return content


def write_header(
    file: h5py.File, rate_hz: float, labels: Sequence[str] = (), emg_unit: str = "", angle_unit: str = ""
) -> None:
    """Write all of a session that is known before its first sample."""
    version = FORMAT_VERSION if JOURNAL in file else 1
    file.attrs.update(format=_fixed([FORMAT])[0], format_version=version, fs=rate_hz)
    file.attrs.update(emg_unit=_fixed([emg_unit])[0], angle_unit=_fixed([angle_unit])[0])
    if labels:
        file["labels"] = _fixed(labels)


def write_asked_efforts(file: h5py.File, efforts: Sequence[float]) -> None:
    if efforts:
        file.attrs[ASKED_EFFORTS] = np.array(efforts, np.float64)


def write_angle_history(file: h5py.File, turn: float, latency_shift_s: float | None) -> None:
    """A second call changes the values in place, so that a growing file stays whole."""
    file.attrs.modify("angle_turn", float(turn))
    file.attrs.modify("latency_shift_s", np.nan if latency_shift_s is None else float(latency_shift_s))


def _fixed(texts: Sequence[str]) -> NDArray[np.bytes_]:
    """UTF-8 of a fixed length, which `check_hdf5` need not test in a child process."""
    encoded = [text.encode() for text in texts]
    return np.array(encoded, h5py.string_dtype(length=max(1, *map(len, encoded))))
