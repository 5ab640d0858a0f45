"""openhdemg's JSON: gzipped, and with every value a JSON text of its own."""

import gzip
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.errors import InputError
from harmonica_rt.formats.exports.decomposition import Decomposition, EditedTrains, finite
from harmonica_rt.formats.limits import check_size
from harmonica_rt.formats.units import conversion

_ROWS_AT_ONCE = 4096


def write(result: Decomposition, path: Path) -> None:
    recording, firings = result.recording, np.zeros(result.sources.shape, np.int8)
    for column, train in enumerate(result.trains):
        firings[train, column] = 1
    untrusted = [
        [column, sample]
        for column, (train, trusted) in enumerate(zip(result.trains, result.trusted, strict=True))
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
        "EXTRAS": {
            "columns": ["mu", "untrusted_sample"],
            "index": list(range(len(untrusted))),
            "data": untrusted,
        },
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
    return EditedTrains(dict(enumerate(trains)), int(json.loads(fields["EMG_LENGTH"])))
