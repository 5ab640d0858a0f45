"""A table of electrodes with their x and y: BIDS's electrodes.tsv, or a user's file for --layout."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from harmonica_rt.columns.sites import Site, lattice_sites, named_sites
from harmonica_rt.errors import InputError
from harmonica_rt.formats.contents import places_by
from harmonica_rt.formats.delimited import Delimited
from harmonica_rt.formats.limits import MAX_METADATA_BYTES, check_shape, check_size
from harmonica_rt.formats.numerals import number


def sites_by_name(path: Path, mm_per_unit: float) -> list[tuple[tuple[str, str], Site | None]]:
    """For each row: its group and name, and its site if its frame's electrodes lie on a lattice."""
    check_size(str(path), path.stat().st_size, MAX_METADATA_BYTES)
    records = dict(Delimited.sniff(path).records("x", "y"))
    check_shape(str(path), 0, len(records))
    rows = list(records.values())
    points = np.array(
        [[_coordinate(row[axis], line, path) for axis in "xy"] for line, row in records.items()]
    )
    sites: dict[int, Site] = {}
    frames = places_by(f"{row.get('group', '')} {row.get('coordinate_system', '')}" for row in rows)
    for frame, places in frames.items():
        known = [at for at in places if np.isfinite(points[at]).all()]
        if on_lattice := lattice_sites(frame, points[known], mm_per_unit):
            sites |= zip(known, on_lattice, strict=True)
    return [((row.get("group", ""), row.get("name", "")), sites.get(at)) for at, row in enumerate(rows)]


def _coordinate(cell: str, line: int, path: Path) -> float:
    """NaN for an electrode that has no place, such as a reference."""
    if (value := number(cell.replace(",", "."), ".")) is None:
        raise InputError(f"Line {line} of {path} has {cell[:40]!r} for a coordinate. Give a number, or n/a.")
    return value


def asked_sites(text: str, labels: Sequence[str]) -> Sequence[Site | None]:
    """What --layout says of channels with these labels. A table goes by its names, or else by its order."""
    if text.casefold() == "none":
        return []
    if not (path := Path(text)).is_file():
        return named_sites(text, len(labels))
    rows = sites_by_name(path, 1.0)
    by_name = {name: site for (_, name), site in rows}
    if len(by_name) == len(rows) and all(label in by_name for label in labels) and all(labels):
        sites = [by_name[label] for label in labels]
    elif len(rows) == len(labels):
        _check_order(path, [name for (_, name), _ in rows], labels)
        sites = [site for _, site in rows]
    else:
        raise InputError(
            f"{path} has {len(rows)} electrodes, but the EMG has {len(labels)} channels. Give a row for each "
            "channel in order, or their labels in a column `name`."
        )
    if not any(sites):
        raise InputError(
            f"The electrodes of {path} do not lie on a square lattice along x and y. Give each array's own "
            "coordinates in mm, and tell arrays apart in a column `group`."
        )
    return sites


def _check_order(path: Path, names: Sequence[str], labels: Sequence[str]) -> None:
    """Else one misspelt name would shuffle the whole array."""
    for name, label in zip(names, labels, strict=True):
        if name and name != label and name in labels:
            raise InputError(
                f"{path} has {name!r} in the row of channel {label!r}, but does not name each channel once. "
                "Mend its names, or put its rows in the channels' order."
            )
