"""A .mat laid out as MUedit's: a struct `signal`, with samples counted from 1."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.io import savemat

from harmonica_rt.arrays import Doubles, Ints
from harmonica_rt.errors import InputError
from harmonica_rt.formats.exports import muedit2
from harmonica_rt.formats.exports.editors import (
    EditedTrains,
    auxiliaries,
    delayed_units,
    editors_delay,
    finite,
    reference,
    under_exported_ids,
)
from harmonica_rt.formats.limits import check_size
from harmonica_rt.formats.readers.matlab import read_variables
from harmonica_rt.formats.readers.variables import Variables
from harmonica_rt.model_parts.layout import NO_CHANNEL, ElectrodeArray
from harmonica_rt.physiology.decomposition import Decomposition, Train

_MAX_VARIABLE_BYTES = 2 << 30  # of MATLAB's v5 format
_MIN_SPIKES = 3  # MUedit marks a unit for deletion by leaving it two
_KNOWN_MODELS = {
    f"{series}{size}" for series in ("GR", "HD") for size in ("04MM1305", "08MM1305", "10MM0808", "10MM0804")
}
_STAND_INS = {32: "GR10MM0804", 64: "GR10MM0808"}  # for any other grid, by its channels


class _Electrodes(NamedTuple):
    """What MUedit calls a grid."""

    name: str
    channels: Ints  # of the recording, in order; NO_CHANNEL only fills it up
    good: Ints
    units: list[Train]
    array: ElectrodeArray | None


def check_fits(samples: int, rows: int) -> None:
    """For so many channels and units. Call it before the recording is read."""
    check_size(
        "The .mat", 8 * samples * rows, _MAX_VARIABLE_BYTES, "Export a stretch, with --start and --end."
    )


def write(result: Decomposition, path: Path) -> None:
    recording, grids, delay = result.recording, _grids(result), editors_delay(result.recording.rate_hz)
    units = [unit for grid in grids for unit in grid.units]
    channels = np.concatenate([grid.channels for grid in grids])
    check_fits(len(recording.emg), len(channels) + len(units))
    signal = {
        "data": finite(recording.emg[:, channels]).T.astype(float) * (channels != NO_CHANNEL)[:, None],
        "fsamp": recording.rate_hz,
        "nChan": float(len(channels)),
        "ngrid": float(len(grids)),
        "gridname": _cells([_model_name(grid) for grid in grids]),
        "muscle": _cells([grid.name or "muscle" for grid in grids]),
        "emgtype": np.ones(len(grids)),  # surface
        "IED": np.array([grid.array.pitch_mm if grid.array else np.nan for grid in grids], float),
        "coordinates": _cells([_coordinates(grid) for grid in grids]),
        "EMGmask": _cells([1.0 * ~np.isin(grid.channels, grid.good)[:, None] for grid in grids]),
        "target": reference(recording).astype(float),
        "path": reference(recording).astype(float),
        "Pulsetrain": _cells([np.array([unit.pulses for unit in grid.units], float) for grid in grids]),
        "Dischargetimes": _by_unit(grids, [unit.samples[None] + 1.0 for unit in units]),
        "Dischargedelay": float(delay),
        "Unitids": np.array([float(unit.id) for unit in units]),
        "Untrustedtimes": _by_unit(grids, [unit.samples[~unit.trusted][None] + 1.0 for unit in units]),
        "Unreadabletimes": _by_unit(grids, [unit.unreadable + np.array([1.0, 0.0]) for unit in units]),
    }
    if named := auxiliaries(recording):  # MUedit cannot open an empty one
        signal["auxiliary"] = np.array(list(named.values()), float)
        signal["auxiliaryname"] = _cells(list(named))
    parameters = {
        "nbelectrodes": float(len(grids[0].channels)),
        "nbextchan": 1000.0,
        "duplicatesthresh": 0.3,
        muedit2.IDS: muedit2.ids_text([[unit.id for unit in grid.units] for grid in grids]),
    }
    savemat(path, {"signal": signal, "parameters": parameters})


def _grids(result: Decomposition) -> list[_Electrodes]:
    """Those with units. A channel that was left out goes with the grid of the nearest channel."""
    every, units, grids = np.arange(result.recording.emg.shape[1]), delayed_units(result), []
    nearest = np.argmin([np.abs(every[:, None] - good).min(axis=1) for good in result.grids.values()], axis=0)
    for place, (name, good) in enumerate(result.grids.items()):
        own = every[nearest == place]
        array = next((each for each in result.recording.layout if np.array_equal(each.members, own)), None)
        size = next((each for each in _STAND_INS if each >= len(own)), len(own))
        channels = np.pad(own, (0, size - len(own)), constant_values=NO_CHANNEL)
        grids.append(_Electrodes(name, channels, good, [each for each in units if each.grid == name], array))
    return [each for each in grids if each.units]


def _model_name(grid: _Electrodes) -> str:
    """MUedit2 updates a filter only on a model that it knows, though it needs only its channel count."""
    if grid.array and grid.array.name in _KNOWN_MODELS and NO_CHANNEL not in grid.channels:
        return grid.array.name
    return _STAND_INS.get(len(grid.channels), grid.name or "grid")


def _coordinates(grid: _Electrodes) -> Doubles:
    """Each channel's row and column, from 1. With no layout, they lie in one column."""
    places = np.column_stack([np.arange(len(grid.channels)), np.zeros(len(grid.channels))])
    if grid.array:
        is_used = grid.array.channels != NO_CHANNEL
        places[: is_used.sum()] = np.argwhere(is_used)[grid.array.channels[is_used].argsort()]
    return np.asarray(places + 1, np.float64)


def _by_unit(grids: Sequence[_Electrodes], members: Sequence[object]) -> NDArray[np.object_]:
    """A row of cells for each grid, and a column for each unit."""
    counts = np.array([len(grid.units) for grid in grids])
    is_unit = np.arange(counts.max()) < counts[:, None]
    cells = _cells([np.empty((0, 0))] * is_unit.size).reshape(is_unit.shape)
    cells[is_unit] = _cells(members)[0]
    return cells


def _cells(members: Sequence[object]) -> NDArray[np.object_]:
    """A row of cells. `np.array` would join members of one shape into one array."""
    return np.fromiter(members, object)[None]


def read_trains(path: Path, rate_hz: float) -> EditedTrains:
    variables = read_variables(path)
    exported, edited = (_trains(variables, struct) for struct in ("signal", "edition"))
    if exported is None and edited is None:
        raise InputError(f"{path} has no Dischargetimes. Give a file that MUedit saved.")
    stored_ids = variables.get("signal/Unitids")
    old_ids = stored_ids.read().ravel().astype(int).tolist() if stored_ids else []
    trains = (exported if edited is None else edited) or []
    if not exported or len(exported) != len(old_ids):  # then the ids belong to no train that is known
        exported = [np.zeros(0, np.int64)] * len(old_ids)
    kept = [train for train in trains if len(train) >= _MIN_SPIKES]
    by_id = under_exported_ids(kept, dict(zip(old_ids, exported, strict=True)), rate_hz)
    return EditedTrains(by_id, max(variables["signal/data"].shape))


def _trains(variables: Variables, struct: str) -> list[Ints] | None:
    """Without the 0 x 0 cells that fill up a grid's row."""
    cells = [cell for name, cell in variables.items() if f"{name}/".startswith(f"{struct}/Dischargetimes/")]
    delay = variables.get("signal/Dischargedelay")
    first = 1 + (int(delay.read().item()) if delay else 0)
    trains = [
        np.unique(cell.read().astype(np.int64)) - first for cell in cells if any(cell.shape) or cell.size
    ]
    return trains if cells else None
