"""openhdemg's JSON: gzipped, and with every value a JSON text of its own. Reading also takes its folders."""

import gzip
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Ints
from harmonica_rt.columns.units import conversion
from harmonica_rt.errors import InputError
from harmonica_rt.formats.exports import muedit2
from harmonica_rt.formats.exports.editors import (
    EditedTrains,
    delayed,
    delayed_units,
    editors_delay,
    finite,
    reference,
    under_exported_ids,
)
from harmonica_rt.formats.limits import MAX_METADATA_BYTES, check_size
from harmonica_rt.physiology.decomposition import Decomposition
from harmonica_rt.physiology.measures import silhouette

MANIFEST = "manifest.json"  # of a folder
_ROWS_AT_ONCE = 4096
# The exported trains, which editing leaves as they are. A row with `unreadable` samples is no spike.
_EXTRAS = ["unit_id", "sample", "unreadable", "trusted", "delay"]
_NO_SAMPLE = -1  # in the row that each unit has even if it never fires


def write(result: Decomposition, path: Path) -> None:
    recording, units, delay = result.recording, delayed_units(result), editors_delay(result.recording.rate_hz)
    firings = np.zeros((len(recording.emg), len(units)), np.int8)
    extras = [[unit.id, _NO_SAMPLE, 0, 0, delay] for unit in units]
    for column, unit in enumerate(units):
        firings[unit.samples, column] = 1
        extras += [
            [unit.id, at, 0, int(trusted), delay]
            for at, trusted in zip(unit.samples.tolist(), unit.trusted, strict=True)
        ]
        extras += [[unit.id, start, end - start, 0, delay] for start, end in unit.unreadable.tolist()]
    pitches_mm = {array.pitch_mm for array in recording.layout}
    values = {
        "SOURCE": "CUSTOMCSV",  # openhdemg refuses sources that it doesn't know
        "FILENAME": "harmonica-rt",  # a recording's name may be a participant's
        "FSAMP": recording.rate_hz,
        "IED": float(pitches_mm.pop()) if len(pitches_mm) == 1 else math.nan,
        "EMG_LENGTH": len(recording.emg),
        "NUMBER_OF_MUS": len(units),
        "MUPULSES": [unit.samples.tolist() for unit in units],
        "EXTRAS": {"columns": _EXTRAS, "index": list(range(len(extras))), "data": extras},
    }
    tables = {
        "RAW_SIGNAL": recording.emg * np.float32(conversion(recording.emg_unit, "uV")),
        "REF_SIGNAL": delayed(reference(recording), delay)[:, None],
        "IPTS": np.column_stack([unit.pulses for unit in units]),
        "BINARY_MUS_FIRING": firings,
        "ACCURACY": np.array([[silhouette(unit.pulses, unit.samples)] for unit in units]),
    }
    with path.open("wb") as raw, gzip.GzipFile("", "wb", 1, raw, mtime=0) as file:
        file.write(json.dumps({key: json.dumps(value) for key, value in values.items()})[:-1].encode())
        for key, table in tables.items():
            file.write(f', "{key}": "'.encode())
            file.writelines(piece.replace('"', r"\"").encode() for piece in _split_table(table))
            file.write(b'"')
        file.write(b"}")


def _split_table(values: NDArray[Any]) -> Iterator[str]:
    """pandas' "split" layout, in pieces, since the text is many times the array's size."""
    rows, width = values.shape
    yield f'{{"columns": {list(range(width))}, "index": {list(range(rows))}, "data": ['
    layout = "[" + ",".join(["%.7g"] * width) + "]"
    for start in range(0, rows, _ROWS_AT_ONCE):
        block = finite(values[start : start + _ROWS_AT_ONCE]).tolist()
        yield "," * bool(start) + ",".join(layout % tuple(row) for row in block)
    yield "]}"


def read_trains(path: Path, rate_hz: float) -> EditedTrains:
    if path.name == MANIFEST:
        return _read_folder(path, rate_hz)
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        with gzip.open(path) as file:
            while file.read(1 << 24):
                check_size(str(path), file.tell())
        content = gzip.decompress(content)
    fields = json.loads(content)
    if "mu_uids" in fields:
        return muedit2.read_trains(path, rate_hz)
    if "MUPULSES" not in fields:
        raise InputError(f"{path} has no MUPULSES. Give a file that openhdemg saved.")
    trains = [np.array(train, np.int64) for train in json.loads(fields["MUPULSES"])]
    extras = json.loads(fields.get("EXTRAS", "{}"))
    rows = extras["data"] if isinstance(extras, dict) and extras.get("columns") == _EXTRAS else []
    return EditedTrains(_by_id(trains, np.array(rows), rate_hz), int(json.loads(fields["EMG_LENGTH"])))


def _read_folder(manifest: Path, rate_hz: float) -> EditedTrains:
    check_size(str(manifest), manifest.stat().st_size, MAX_METADATA_BYTES)
    folder = manifest.parent
    fields = json.loads(manifest.read_bytes())
    if not (pulses := fields.get("MUPULSES")):
        raise InputError(f"{folder} has no MUPULSES. Give the folder of one decomposition.")
    content = _stored_bytes(folder, pulses)
    layouts = zip(pulses["endian_dtypes"], pulses["lengths"], pulses["offsets"], strict=True)
    trains = [np.frombuffer(content, kind, count, offset).astype(np.int64) for kind, count, offset in layouts]
    extras = fields.get("EXTRAS", {})
    rows = np.zeros(0)
    if extras.get("columns") == _EXTRAS:
        rows = np.frombuffer(_stored_bytes(folder, extras), extras["endian_dtype"])
    return EditedTrains(_by_id(trains, rows, rate_hz), int(fields["EMG_LENGTH"]["value"]))


def _stored_bytes(folder: Path, entry: dict[str, Any]) -> bytes:
    path = folder / "files" / entry["data_file_path"].replace("\\", "/").rpartition("/")[2]
    with gzip.open(path) if entry.get("compression") else path.open("rb") as file:
        content = file.read(MAX_METADATA_BYTES + 1)
    check_size(str(path), len(content), MAX_METADATA_BYTES)
    return content


def _by_id(edited: list[Ints], extras: NDArray[Any], rate_hz: float) -> dict[int, Ints]:
    """Without the export's delay. `extras` is empty if we did not write the file."""
    units, samples, unreadable, _, delays = extras.astype(np.int64).reshape(-1, len(_EXTRAS)).T
    exported = {
        unit: np.unique(samples[(units == unit) & (samples != _NO_SAMPLE) & (unreadable == 0)])
        for unit in np.unique(units).tolist()
    }
    trains = under_exported_ids([np.unique(train) for train in edited], exported, rate_hz)
    return {unit: train - delays.max(initial=0) for unit, train in trains.items()}
