"""Reads back spike trains that were edited in another tool."""

from pathlib import Path

import numpy as np

from harmonica_rt.arrays import Ints
from harmonica_rt.errors import InputError
from harmonica_rt.formats.exports import events, muedit, muedit2, openhdemg
from harmonica_rt.formats.limits import check_size
from harmonica_rt.formats.readers import reading
from harmonica_rt.recording import Recording


def load_trains(path: Path, recording: Recording) -> dict[int, Ints]:
    """Sorted trains by unit id, in the recording's samples. Spikes outside it are left out."""
    if (path / openhdemg.MANIFEST).is_file():
        path /= openhdemg.MANIFEST
    reader = {".json": openhdemg, ".mat": muedit, ".npz": muedit2}.get(path.suffix.casefold(), events)
    with reading(path):
        check_size(str(path), path.stat().st_size)
        edited = reader.read_trains(path, recording.rate_hz)
    samples = len(recording.emg)
    if edited.signal_samples not in (None, samples):
        raise InputError(
            f"{path} describes {edited.signal_samples} samples, but the recording has {samples}. "
            "Give the recording that was exported, with the same --start and --end."
        )
    first = recording.first_sample if edited.counts_from_file else 0
    shifted = {unit: np.unique(train) - first for unit, train in sorted(edited.trains.items())}
    inside = {unit: train[(train >= 0) & (train < samples)] for unit, train in shifted.items()}
    if not any(map(len, inside.values())):
        raise InputError(f"{path} has no spikes within the recording. Give the trains of this recording.")
    return {unit: train for unit, train in inside.items() if len(train)}
