"""Refuses a recording, grids or given spikes that cannot be calibrated on."""

from collections.abc import Mapping, Sequence

import numpy as np

from harmonica_calibrate.preparing.front_end import MIN_CHANNELS, MIN_USABLE_S
from harmonica_rt.arrays import Ints
from harmonica_rt.errors import InputError
from harmonica_rt.model_parts.frames import choose_decimation, to_frames
from harmonica_rt.model_parts.limits import check_calibrated_length, check_grid_width
from harmonica_rt.recording import Recording

GivenSpikes = Sequence[Ints] | Mapping[int, Ints]
Grids = Mapping[str, Sequence[int]]

MIN_EMG_RATE_HZ = 1000
MAX_IDS = 2**24  # the mirror sends them as float32


def checked_ids(spikes: Mapping[int, Ints]) -> list[int] | None:
    """The trains' keys as unit ids, or None if they are not all integers."""
    if not all(isinstance(unit, int | np.integer) for unit in spikes):
        return None
    if invalid := [unit for unit in spikes if not 0 <= unit < MAX_IDS]:
        raise InputError(f"A train has the id {invalid[0]}. Number the units from 0 to {MAX_IDS - 1}.")
    return [int(unit) for unit in spikes]


def as_frames(recording: Recording, trains: list[Ints]) -> list[Ints]:
    if not trains:
        raise InputError("No spike train was given. Give at least one, or leave out --spikes.")
    for train in trains:
        if len(train) and not 0 <= np.min(train) <= np.max(train) < len(recording.emg):
            raise InputError(
                f"The given spikes span samples {np.min(train)} to {np.max(train)}, but the recording has "
                f"{len(recording.emg)}. Give the recording, and the stretch, that they were found in."
            )
    decimation = choose_decimation(recording.rate_hz)
    return [np.unique(to_frames(np.asarray(train, np.int64), decimation)) for train in trains]


def check_recording(recording: Recording) -> None:
    if recording.rate_hz < MIN_EMG_RATE_HZ:
        raise InputError(
            f"The rate is {recording.rate_hz:g} Hz, too slow to tell motor units apart. "
            "Record at 2000 Hz or more, or give the true rate with --fs."
        )
    if recording.duration_s < MIN_USABLE_S:
        raise InputError(f"The recording is too short: {recording.duration_s:.2f} s. Record 20 s.")
    check_calibrated_length(recording.duration_s)


def check_grids(grids: Grids | None, count: int) -> dict[str, Ints]:
    given = grids or {"": range(count)}
    chosen = {name: np.unique(np.asarray(each, np.int64)) for name, each in given.items()}
    for name, channels in chosen.items():
        what = f"Grid {name!r}" if name else "The recording"
        check_grid_width(name, len(channels))
        if len(channels) < MIN_CHANNELS:
            raise InputError(
                f"{what} has {len(channels)} channels, and calibration takes {MIN_CHANNELS} or more "
                "per grid. Choose them with --channels or --grid."
            )
        if channels[0] < 0 or channels[-1] >= count:
            raise InputError(f"{what} has channels that the recording lacks. Choose from 0 to {count - 1}.")
    return chosen
