"""Reads what MUedit2 saves: an .npz with the trains, a .json that names them, and a table of events.

It names a unit by its grid and its place in the file that it opened, as in g0_mu3. It also keeps that file's
`parameters`, so our export puts the units' ids there.
"""

import json
import re
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path

import numpy as np

from harmonica_rt.arrays import Ints
from harmonica_rt.errors import InputError
from harmonica_rt.formats.exports.editors import EditedTrains, editors_delay
from harmonica_rt.formats.limits import MAX_METADATA_BYTES, check_size
from harmonica_rt.formats.readers import npz
from harmonica_rt.formats.readers.variables import Variables

IDS = "harmonica_ids"
_NAME = re.compile(r"g(\d+)_mu(\d+)")


def ids_text(ids_by_grid: Sequence[Sequence[int]]) -> str:
    return json.dumps(
        {f"g{grid}_mu{place}": unit for grid, ids in enumerate(ids_by_grid) for place, unit in enumerate(ids)}
    )


def is_name(text: str) -> bool:
    return bool(_NAME.fullmatch(text))


def read_trains(path: Path, rate_hz: float) -> EditedTrains:
    """Of the .npz or the .json. Each needs the other."""
    archive, log = path.with_suffix(".npz"), path.with_suffix(".json")
    for needed in archive, log:
        if not needed.is_file():
            raise InputError(
                f"MUedit2 saves {needed.name} beside {path}, and it is missing. Put it back there."
            )
    variables = npz.members(archive)
    if "spike_offsets" not in variables:
        raise InputError(
            f"{archive} has no spike_offsets. An early MUedit2 pickled its trains, which could run code. "
            "Save them with a later one, or give its events.tsv."
        )
    check_size(str(log), log.stat().st_size, MAX_METADATA_BYTES)
    trains = np.split(
        variables["spike_times"].read().astype(np.int64).ravel(),
        variables["spike_offsets"].read().ravel()[1:-1],
    )
    named = dict(zip(json.loads(log.read_bytes())["mu_uids"], trains, strict=True))
    return EditedTrains(
        by_id(named, _exported_ids(variables), rate_hz), int(variables["total_samples"].read().item())
    )


def ids_beside(events: Path) -> Mapping[str, int]:
    """From the .npz that was saved with this table, if it is at hand."""
    stem = re.split(r"_(?:desc-\w+_)?events", events.stem)[0]
    archives = [each for each in sorted(events.parent.glob("*.npz")) if each.stem.startswith(f"{stem}_")]
    return next(filter(None, (_exported_ids(npz.members(each)) for each in archives)), {})


def by_id(named: Mapping[str, Ints], exported: Mapping[str, int], rate_hz: float) -> dict[int, Ints]:
    """Without the delay that MUedit's trains have. With no ids, a unit of the first grid keeps its place."""
    ids = dict(exported) or {
        name: int(parts[2]) for name in named if (parts := _NAME.fullmatch(name)) and not int(parts[1])
    }
    new_ids = count(max(ids.values(), default=-1) + 1)
    return {
        ids[name] if name in ids else next(new_ids): train - editors_delay(rate_hz)
        for name, train in named.items()
    }


def _exported_ids(variables: Variables) -> dict[str, int]:
    stored = variables.get("parameters")
    if not stored or stored.obstacle:
        return {}
    return {
        name: int(unit) for name, unit in json.loads(json.loads(stored.fetch().item()).get(IDS, "{}")).items()
    }
