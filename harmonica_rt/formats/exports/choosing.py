"""Which files an export's name asks for."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from harmonica_rt.formats.exports import events, muedit, openhdemg
from harmonica_rt.physiology.decomposition import Decomposition

Writer: TypeAlias = Callable[[Decomposition, Path], None]

WRITERS: dict[str, Writer] = {".json": openhdemg.write, ".mat": muedit.write, ".tsv": events.write}
FOR_EDITORS = (".json", ".mat")


def export_files(path: Path) -> dict[Path, Writer]:
    """Nothing for an ending that is no export's. A table with a name of BIDS gets its sidecar."""
    files = {path: write} if (write := WRITERS.get(path.suffix.casefold())) else {}
    if path.name.casefold().endswith("events.tsv"):
        files[path.with_suffix(".json")] = events.write_sidecar
    return files
