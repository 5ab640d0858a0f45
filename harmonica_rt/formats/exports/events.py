"""BIDS events.tsv, with one row per spike. Reading also takes the spikes CSV."""

import json
from pathlib import Path

import numpy as np

from harmonica_rt.columns.roles import natural_order
from harmonica_rt.errors import InputError
from harmonica_rt.formats.delimited import Delimited
from harmonica_rt.formats.exports import muedit2
from harmonica_rt.formats.exports.editors import EditedTrains
from harmonica_rt.formats.numerals import is_missing, is_number, number
from harmonica_rt.physiology.decomposition import Decomposition

UNREADABLE = "unreadable"
COLUMNS = {
    "sample": {"Description": "The sample of the onset, counted from 0."},
    "unit_id": {"Description": "The motor unit."},
    "event_type": {
        "Description": "What the row is.",
        "Levels": {
            "motor-unit-spike": "A discharge of the unit.",
            UNREADABLE: "A span in which the unit cannot be read, and may have fired.",
        },
    },
    "trusted": {"Description": "Whether a discharge is beyond doubt.", "Levels": {"0": "No.", "1": "Yes."}},
}


def write(result: Decomposition, path: Path) -> None:
    rate_hz, first, rows = result.recording.rate_hz, result.recording.first_sample, []
    for unit in result.units:
        spikes = zip(unit.samples.tolist(), unit.trusted.tolist(), strict=True)
        rows += [(first + at, unit.id, "0", "motor-unit-spike", trusted) for at, trusted in spikes]
        rows += [
            (first + at, unit.id, f"{(end - at) / rate_hz:.6f}", UNREADABLE, False)
            for at, end in unit.unreadable.tolist()
        ]
    with path.open("w", newline="") as file:
        file.write("\t".join(["onset", "duration", *COLUMNS]) + "\n")
        for sample, unit_id, duration, kind, trusted in sorted(rows):
            file.write(f"{sample / rate_hz:.6f}\t{duration}\t{sample}\t{unit_id}\t{kind}\t{trusted:d}\n")


def write_sidecar(_: Decomposition, path: Path) -> None:
    path.write_text(json.dumps(COLUMNS, indent=2) + "\n")


def read_trains(path: Path, rate_hz: float) -> EditedTrains:
    """Ids that are all names are numbered in their order, unless they are MUedit2's."""
    records = Delimited.sniff(path).records("unit or unit_id", "sample")
    rows = [
        (line, row.get("unit", row.get("unit_id", "")), row["sample"])
        for line, row in records
        if row.get("event_type") != UNREADABLE
    ]
    ids = sorted({unit for _, unit, _ in rows if not is_missing(unit)}, key=natural_order)
    named = {name: at for at, name in enumerate(ids)} if not any(map(is_number, ids)) else {}
    samples: dict[int, list[int]] = {}
    for line, name, cell in rows:
        if (unit := named[name] if name in named else _whole(name, line, path)) is None:
            continue  # another kind of event
        if (sample := _whole(cell, line, path)) is None:
            raise InputError(f"Line {line} of {path} has a unit but no sample. Fill it in, or delete it.")
        samples.setdefault(unit, []).append(sample)
    trains = {unit: np.array(train, np.int64) for unit, train in samples.items()}
    if named and all(map(muedit2.is_name, named)):
        by_name = {name: trains[place] for name, place in named.items()}
        return EditedTrains(
            muedit2.by_id(by_name, muedit2.ids_beside(path), rate_hz), None, counts_from_file=False
        )
    return EditedTrains(trains, None, counts_from_file=True)


def _whole(cell: str, line: int, path: Path) -> int | None:
    """Only a whole number can be meant, which settles whether `1,234` holds a decimal mark."""
    if is_missing(cell):
        return None
    if whole := [int(each) for mark in ".," if (each := number(cell, mark)) is not None and each % 1 == 0]:
        return max(whole)
    raise InputError(f"Line {line} of {path} has {cell[:40]!r} for a unit or sample. Give a whole number.")
