"""The folder that openhdemg 0.2 saves: a manifest, and each array as plain bytes."""

import gzip
import json
from pathlib import Path
from typing import Any

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.errors import InputError
from harmonica_rt.formats.exports.decomposition import EditedTrains
from harmonica_rt.formats.exports.openhdemg import EXTRAS, unit_ids
from harmonica_rt.formats.limits import MAX_METADATA_BYTES, check_size

MANIFEST = "manifest.json"


def read_trains(path: Path) -> EditedTrains:
    """`path` is the manifest's."""
    check_size(str(path), path.stat().st_size, MAX_METADATA_BYTES)
    manifest = json.loads(path.read_bytes())
    if not (pulses := manifest.get("MUPULSES")):
        raise InputError(f"{path.parent} has no MUPULSES. Give the folder of one decomposition.")
    content = _content(path.parent, pulses)
    layouts = zip(pulses["endian_dtypes"], pulses["lengths"], pulses["offsets"], strict=True)
    trains = [np.frombuffer(content, kind, count, offset).astype(np.int64) for kind, count, offset in layouts]
    is_ours = manifest.get("EXTRAS", {}).get("columns") == EXTRAS
    extras = _table(path.parent, manifest["EXTRAS"]) if is_ours else None
    accuracies = _table(path.parent, manifest.get("ACCURACY", {}))
    ids = unit_ids(extras, np.empty(0) if accuracies is None else accuracies, len(trains))
    return EditedTrains(dict(zip(ids, trains, strict=True)), int(manifest["EMG_LENGTH"]["value"]))


def _table(folder: Path, entry: dict[str, Any]) -> Doubles | None:
    """None unless the table is numeric. Of any other, the file holds only memory addresses."""
    if "data_file_path" not in entry or np.dtype(entry["endian_dtype"]).kind not in "iuf":
        return None
    return np.frombuffer(_content(folder, entry), entry["endian_dtype"]).reshape(entry["shape"]).astype(float)


def _content(folder: Path, entry: dict[str, Any]) -> bytes:
    path = folder / "files" / entry["data_file_path"].replace("\\", "/").rpartition("/")[2]
    with gzip.open(path) if entry.get("compression") else path.open("rb") as file:
        content = file.read(MAX_METADATA_BYTES + 1)
    check_size(str(path), len(content), MAX_METADATA_BYTES)
    return content
