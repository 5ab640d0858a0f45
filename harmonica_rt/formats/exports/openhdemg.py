"""openhdemg's JSON: gzipped, and with every value a JSON text of its own. Reading also takes its folders."""

import gzip
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles
from harmonica_rt.columns.units import conversion
from harmonica_rt.errors import InputError
from harmonica_rt.formats.exports.decomposition import Decomposition, EditedTrains, finite, ids_if_all_left
from harmonica_rt.formats.limits import MAX_METADATA_BYTES, check_size

MANIFEST = "manifest.json"  # of a folder
_ROWS_AT_ONCE = 4096
_EXTRAS = ["unit_id", "accuracy", "untrusted_samples"]


def write(result: Decomposition, path: Path) -> None:
    recording = result.recording
    trains = result.trains()
    firings = np.zeros(result.sources.shape, np.int8)
    for column, train in enumerate(trains):
        firings[train, column] = 1
    # A row per unit, and then per untrusted spike. openhdemg's folders cannot hold a table with text.
    extras = [[unit.id, float(np.nan_to_num(unit.quality.silhouette)), -1] for unit in result.model.units]
    untrusted = zip(extras, result.trains(only_untrusted=True), strict=True)
    extras += [[*own[:2], sample] for own, train in untrusted for sample in train.tolist()]
    values = {
        "SOURCE": "CUSTOMCSV",  # openhdemg refuses sources that it doesn't know
        "FILENAME": "harmonica-rt",  # a recording's name may be a participant's
        "FSAMP": recording.rate_hz,
        "IED": math.nan,  # the method needs no electrode distance, so none is known
        "EMG_LENGTH": len(recording.emg),
        "NUMBER_OF_MUS": len(trains),
        "MUPULSES": [train.tolist() for train in trains],
        "EXTRAS": {"columns": _EXTRAS, "index": list(range(len(extras))), "data": extras},
    }
    tables = {
        "RAW_SIGNAL": recording.emg * np.float32(conversion(recording.emg_unit, "uV")),
        "REF_SIGNAL": result.reference[:, None],
        "IPTS": result.sources,
        "BINARY_MUS_FIRING": firings,
        "ACCURACY": np.array([[unit.quality.silhouette] for unit in result.model.units]),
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


def read_trains(path: Path) -> EditedTrains:
    if path.name == MANIFEST:
        return _read_folder(path)
    content = path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        with gzip.open(path) as file:
            while file.read(1 << 24):
                check_size(str(path), file.tell())
        content = gzip.decompress(content)
    fields = json.loads(content)
    if "MUPULSES" not in fields:
        raise InputError(f"{path} has no MUPULSES. Give a file that openhdemg saved.")
    trains = [np.array(train, np.int64) for train in json.loads(fields["MUPULSES"])]
    extras, accuracies = (json.loads(fields.get(key, "{}")) for key in ("EXTRAS", "ACCURACY"))
    rows = extras["data"] if isinstance(extras, dict) and extras.get("columns") == _EXTRAS else []
    exported = np.array([row[:2] for row in rows], float).reshape(len(rows), 2)
    ids = _unit_ids(exported, np.array(accuracies.get("data", []), float), len(trains))
    return EditedTrains(dict(zip(ids, trains, strict=True)), int(json.loads(fields["EMG_LENGTH"])))


def _read_folder(manifest: Path) -> EditedTrains:
    check_size(str(manifest), manifest.stat().st_size, MAX_METADATA_BYTES)
    folder = manifest.parent
    fields = json.loads(manifest.read_bytes())
    if not (pulses := fields.get("MUPULSES")):
        raise InputError(f"{folder} has no MUPULSES. Give the folder of one decomposition.")
    content = _stored_bytes(folder, pulses)
    layouts = zip(pulses["endian_dtypes"], pulses["lengths"], pulses["offsets"], strict=True)
    trains = [np.frombuffer(content, kind, count, offset).astype(np.int64) for kind, count, offset in layouts]
    extras = fields.get("EXTRAS", {})
    exported = _stored_table(folder, extras if extras.get("columns") == _EXTRAS else {})
    ids = _unit_ids(exported, _stored_table(folder, fields.get("ACCURACY", {})), len(trains))
    return EditedTrains(dict(zip(ids, trains, strict=True)), int(fields["EMG_LENGTH"]["value"]))


def _stored_table(folder: Path, entry: dict[str, Any]) -> Doubles:
    """No rows unless the table is numeric. Of any other, the file holds only memory addresses."""
    if "data_file_path" not in entry or (dtype := np.dtype(entry["endian_dtype"])).kind not in "iuf":
        return np.empty((0, 2))
    return np.frombuffer(_stored_bytes(folder, entry), dtype).reshape(entry["shape"]).astype(float)


def _stored_bytes(folder: Path, entry: dict[str, Any]) -> bytes:
    path = folder / "files" / entry["data_file_path"].replace("\\", "/").rpartition("/")[2]
    with gzip.open(path) if entry.get("compression") else path.open("rb") as file:
        content = file.read(MAX_METADATA_BYTES + 1)
    check_size(str(path), len(content), MAX_METADATA_BYTES)
    return content


def _unit_ids(exported: Doubles, accuracies: Doubles, count: int) -> list[int]:
    """`exported` holds each unit's id and accuracy, from EXTRAS. It has no rows if we did not write those.

    openhdemg deletes a unit from ACCURACY but not from EXTRAS, so the accuracies tell which are left.
    """
    exported = exported[np.sort(np.unique(exported[:, 0], return_index=True)[1])]
    ids = exported[:, 0].astype(int).tolist()
    same = np.abs(accuracies.reshape(-1, 1) - exported[:, 1]) < 1e-6
    if len(same) == count and (same.sum(axis=1) == 1).all() and (same.sum(axis=0) <= 1).all():
        return [ids[index] for index in same.argmax(axis=1)]
    return ids_if_all_left(ids, count)
