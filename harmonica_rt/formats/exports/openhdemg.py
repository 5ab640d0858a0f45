"""openhdemg's JSON: gzipped, and with every value a JSON text of its own."""

import gzip
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles
from harmonica_rt.errors import InputError
from harmonica_rt.formats.exports.decomposition import Decomposition, EditedTrains, finite, ids_if_all_left
from harmonica_rt.formats.limits import check_size
from harmonica_rt.formats.units import conversion

_ROWS_AT_ONCE = 4096
EXTRAS = ["unit_id", "accuracy", "untrusted_samples"]


def write(result: Decomposition, path: Path) -> None:
    recording = result.recording
    firings = np.zeros(result.sources.shape, np.int8)
    for column, train in enumerate(result.trains):
        firings[train, column] = 1
    # A row per unit, and then per untrusted spike. openhdemg's folders cannot hold a table with text.
    extras = [[unit.id, float(np.nan_to_num(unit.quality.silhouette)), -1] for unit in result.model.units]
    extras += [
        [*own[:2], sample]
        for own, train, trusted in zip(extras, result.trains, result.trusted, strict=True)
        for sample in train[~trusted].tolist()
    ]
    values = {
        "SOURCE": "CUSTOMCSV",  # openhdemg refuses sources that it doesn't know
        "FILENAME": "harmonica-rt",  # a recording's name may be a participant's
        "FSAMP": recording.rate_hz,
        "IED": math.nan,  # the method needs no electrode distance, so none is known
        "EMG_LENGTH": len(recording.emg),
        "NUMBER_OF_MUS": len(result.trains),
        "MUPULSES": [train.tolist() for train in result.trains],
        "EXTRAS": {"columns": EXTRAS, "index": list(range(len(extras))), "data": extras},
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
            file.writelines(piece.replace('"', r"\"").encode() for piece in _table(table))
            file.write(b'"')
        file.write(b"}")


def _table(values: NDArray[Any]) -> Iterator[str]:
    """pandas' "split" layout, in pieces, since the text is many times the array's size."""
    rows, width = values.shape
    yield f'{{"columns": {list(range(width))}, "index": {list(range(rows))}, "data": ['
    layout = "[" + ",".join(["%.7g"] * width) + "]"
    for start in range(0, rows, _ROWS_AT_ONCE):
        block = finite(values[start : start + _ROWS_AT_ONCE]).tolist()
        yield "," * bool(start) + ",".join(layout % tuple(row) for row in block)
    yield "]}"


def read_trains(path: Path) -> EditedTrains:
    with path.open("rb") as file:
        is_packed = file.read(2) == b"\x1f\x8b"
    if is_packed:
        with gzip.open(path) as file:
            while file.read(1 << 24):
                check_size(str(path), file.tell())
    fields = json.loads(gzip.decompress(path.read_bytes()) if is_packed else path.read_bytes())
    if "MUPULSES" not in fields:
        raise InputError(f"{path} has no MUPULSES. Give a file that openhdemg saved.")
    trains = [np.array(train, np.int64) for train in json.loads(fields["MUPULSES"])]
    extras, accuracies = (json.loads(fields.get(key, "{}")) for key in ("EXTRAS", "ACCURACY"))
    is_ours = isinstance(extras, dict) and extras.get("columns") == EXTRAS
    exported = np.array([row[:2] for row in extras["data"]], float) if is_ours else None
    ids = unit_ids(exported, np.array(accuracies.get("data", []), float), len(trains))
    return EditedTrains(dict(zip(ids, trains, strict=True)), int(json.loads(fields["EMG_LENGTH"])))


def unit_ids(exported: Doubles | None, accuracies: Doubles, count: int) -> list[int]:
    """`exported` holds each unit's id and accuracy, from EXTRAS.

    openhdemg deletes a unit from ACCURACY but not from EXTRAS, so the accuracies tell which are left.
    """
    if exported is None:
        return list(range(count))
    exported = exported[np.sort(np.unique(exported[:, 0], return_index=True)[1])]
    ids = exported[:, 0].astype(int).tolist()
    same = np.abs(accuracies.reshape(-1, 1) - exported[:, 1]) < 1e-6
    if len(same) == count and (same.sum(axis=1) == 1).all() and (same.sum(axis=0) <= 1).all():
        return [ids[index] for index in same.argmax(axis=1)]
    return ids_if_all_left(ids, count)
