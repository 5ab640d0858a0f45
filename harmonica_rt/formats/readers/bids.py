"""What the sidecars of a BIDS data set say about one of its EMG or motion files."""

import json
import re
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path, PurePosixPath
from typing import Any
from unicodedata import normalize

import numpy as np

from harmonica_rt.errors import InputError
from harmonica_rt.formats.contents import Column, Contents, Role, Track
from harmonica_rt.formats.delimited import Delimited
from harmonica_rt.formats.limits import MAX_METADATA_BYTES, check_size
from harmonica_rt.formats.numerals import clock_seconds
from harmonica_rt.formats.roles import role_of, words
from harmonica_rt.formats.units import conversion, seconds_per

_DATA_NAME = re.compile(r"sub-.*_(emg|motion)")
_ROLES: dict[str, Role] = {"EMG": "emg", "JNTANG": "angle"}


def with_sidecars(path: Path, contents: Contents) -> Contents:
    """Add the kinds and units from channels.tsv and the rate from the JSON, where those exist."""
    if not (match := _DATA_NAME.fullmatch(path.stem)):
        return contents
    tracks = list(contents.tracks)
    notes = list(contents.notes)
    if tables := _inherited(path, "channels.tsv"):
        rows = _rows(tables[0], "name", "type")
        tracks = [_with_channels(track, rows, tables[0], notes) for track in tracks]
        notes.append(f"The channels' kinds and units come from {tables[0].name}.")
    stated: dict[str, Any] = {}
    for sidecar in reversed(_inherited(path, f"{match[1]}.json")):
        stated |= _json(sidecar)
    rate_hz = stated.get("SamplingFrequency")
    effective_hz = stated.get("SamplingFrequencyEffective")
    if match[1] == "motion" and isinstance(effective_hz, int | float):
        rate_hz = effective_hz
    if tracks and isinstance(rate_hz, int | float):
        main = max(tracks, key=lambda track: (len(track.having("emg")), track.samples))
        tracks[tracks.index(main)] = _with_rate(main, rate_hz, stated.get("RecordingDuration"), notes)
    return replace(contents, tracks=tracks, notes=notes, began_s=_acquired_s(path))


def sidecars(path: Path) -> list[Path]:
    if not (match := _DATA_NAME.fullmatch(path.stem)):
        return []
    endings = "channels.tsv", f"{match[1]}.json", "scans.tsv"
    return [each for ending in endings for each in _inherited(path, ending)]


def _acquired_s(path: Path) -> float | None:
    """The date in scans.tsv. An EDF's own date is too coarse to compare with it, and is often made up."""
    for table in _inherited(path, "scans.tsv"):
        for row in _rows(table, "filename"):
            if PurePosixPath(row["filename"].replace("\\", "/")).name != path.name:
                continue
            text = row.get("acq_time", "")
            if (date_s := clock_seconds(text)) is not None or text in ("", "n/a"):
                return date_s
            raise InputError(f"{table} has the acq_time {text[:40]!r}. Write it as 2025-03-01T12:30:01.250.")
    return None


def _inherited(path: Path, ending: str) -> list[Path]:
    """The sidecars that apply, nearest first: those up to the root whose entities are all the file's own."""
    entities = set(path.stem.split("_")[:-1])
    found = []
    for folder in path.absolute().parents[:4]:  # modality, session, subject, root
        here = [each for each in folder.glob(f"*{ending}") if each.name.split("_")[-1] == ending]
        here = [each for each in here if set(each.name.split("_")[:-1]) <= entities]
        found += sorted(here, key=lambda each: -len(each.name))
        if (folder / "dataset_description.json").exists():
            break
    for each in found:
        check_size(str(each), each.stat().st_size, MAX_METADATA_BYTES)
    return found


def _json(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes().decode(json.detect_encoding(path.read_bytes()), "replace")))
    except (ValueError, TypeError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Mend it.") from error


def _rows(path: Path, *needed: str) -> list[dict[str, str]]:
    rows = ([cell.strip() for cell in row] for _, row in Delimited.sniff(path).rows() if "".join(row).strip())
    for row in rows:
        if set(needed) <= set(headings := [cell.casefold() for cell in row]):
            return [dict(zip_longest(headings, cells[: len(headings)], fillvalue="")) for cells in rows]
    raise InputError(f"{path} lacks the column {' or '.join(needed)}. Mend it.")


def _with_channels(track: Track, rows: list[dict[str, str]], path: Path, notes: list[str]) -> Track:
    by_name = {row.get("name", "")[:16].strip(): row for row in rows}  # EDF cuts labels at 16 characters
    if len(by_name) == len(rows) and all(label in by_name for label in track.labels):
        rows = [by_name[label] for label in track.labels]
    elif len(rows) != len(track.columns):
        raise InputError(
            f"{path} lists {len(rows)} channels, which do not match the file's {len(track.columns)}. Mend it."
        )
    columns = []
    for row in rows:
        label, unit = row.get("name", ""), row.get("units", "").removesuffix("n/a")
        other: Role = "angle" if role_of(label, unit) == "angle" else "other"
        kind = normalize("NFKC", row.get("type", "")).strip(". ").upper()
        columns.append(Column(label, unit, _ROLES.get(kind, other), is_time=kind == "LATENCY"))
    for old, new in zip(track.columns, columns, strict=True):
        if new.role == "emg" and conversion(old.unit, new.unit) != 1:
            notes.append(f"The file says {old.unit} but {path.name} says {new.unit}, which is taken.")
            break
    for place, column in enumerate(columns):
        # When each sample was taken, in seconds after acq_time. Not every writer gives that its own type.
        if column.is_time or ({"latency", "time"} & set(words(column.label)) and seconds_per(column.unit)):
            latencies = track.read(slice(None))[:, place].astype(np.float64)
            if column.is_time or (track.times_s is None and np.mean(np.diff(latencies) > 0) > 0.9):
                times_s = latencies * (seconds_per(column.unit) or 1.0)
                track = replace(track, times_s=times_s, is_stamped=True)
    return replace(track, columns=columns)


def _with_rate(track: Track, rate_hz: float, duration_s: object, notes: list[str]) -> Track:
    if not any(abs(stated - rate_hz) < 1e-3 * stated for stated in track.rates_hz):
        return replace(track, rates_hz=(*track.rates_hz, float(rate_hz)))
    if not isinstance(duration_s, int | float):
        return track
    if 1 < track.samples - (samples := round(duration_s * rate_hz)) < rate_hz:
        padding = track.read(slice(samples + 1, None))
        if (padding == padding[0]).all():  # writers fill the last record of an EDF
            notes.append(f"Left out the padding after the stated {duration_s:g} s.")
            return replace(track, samples=samples)
    return track
