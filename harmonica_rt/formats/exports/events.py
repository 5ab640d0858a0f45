"""BIDS events.tsv, with one row per spike. Reading also takes the spikes CSV."""

import math
from pathlib import Path

import numpy as np

from harmonica_rt.errors import InputError
from harmonica_rt.formats.delimited import Delimited
from harmonica_rt.formats.exports.decomposition import Decomposition, EditedTrains
from harmonica_rt.formats.numerals import number

_UNIT_HEADINGS = ("unit", "unit_id")


def write(result: Decomposition, path: Path) -> None:
    rate_hz = result.recording.rate_hz
    spikes = result.spikes
    samples = spikes.samples + result.recording.first_sample
    rows = zip(samples.tolist(), spikes.units.tolist(), spikes.trusted.tolist(), strict=True)
    with path.open("w", newline="") as file:
        file.write("onset\tduration\tsample\tunit_id\tevent_type\ttrusted\n")
        for sample, unit_id, trusted in sorted(rows):
            file.write(f"{sample / rate_hz:.6f}\t0\t{sample}\t{unit_id}\tmotor-unit-spike\t{trusted:d}\n")


def read_trains(path: Path) -> EditedTrains:
    rows = Delimited.sniff(path).rows()
    for _, cells in rows:
        headings = [cell.strip().casefold().replace(" ", "_") for cell in cells]
        if "sample" in headings and (named := [name for name in _UNIT_HEADINGS if name in headings]):
            places = headings.index(named[0]), headings.index("sample")
            break
    else:
        raise InputError(f"{path} has no columns unit (or unit_id) and sample. Add those headings.")
    trains: dict[int, list[int]] = {}
    for line, cells in rows:
        unit, sample = (_whole("".join(cells[place : place + 1]), line, path) for place in places)
        if unit is None:  # another kind of event
            continue
        if sample is None:
            raise InputError(
                f"Line {line} of {path} has a unit but no sample. Fill it in, or delete the line."
            )
        trains.setdefault(unit, []).append(sample)
    return EditedTrains({unit: np.array(train, np.int64) for unit, train in trains.items()}, None)


def _whole(cell: str, line: int, path: Path) -> int | None:
    """Only a whole number can be meant, which settles whether `1,234` holds a decimal mark."""
    values = [value for mark in ".," if (value := number(cell, mark)) is not None]
    if values and math.isnan(values[0]):
        return None
    if whole := [int(value) for value in values if value.is_integer()]:
        return max(whole)
    raise InputError(f"Line {line} of {path} has {cell[:40]!r} for a unit or sample. Give a whole number.")
