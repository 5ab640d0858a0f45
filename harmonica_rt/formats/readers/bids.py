"""What the sidecars of a BIDS data set say about one of its EMG or motion files."""

import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any
from unicodedata import normalize

import numpy as np

from harmonica_rt.columns.roles import Column, Role, role_of, words
from harmonica_rt.columns.sites import Site
from harmonica_rt.columns.units import conversion, seconds_per
from harmonica_rt.errors import InputError
from harmonica_rt.formats.appearance import likelier_unit
from harmonica_rt.formats.choose import Pick
from harmonica_rt.formats.contents import Contents, Track
from harmonica_rt.formats.delimited import Delimited
from harmonica_rt.formats.electrode_table import sites_by_name
from harmonica_rt.formats.limits import MAX_METADATA_BYTES, check_size
from harmonica_rt.formats.marks import Event, with_events, without_channels
from harmonica_rt.formats.numerals import clock_seconds, number

_DATA_NAME = re.compile(r"sub-.*_(emg|motion)")
_MM_PER = {"m": 1000.0, "cm": 10.0, "mm": 1.0}
_ROLES: dict[str, Role] = {"EMG": "emg", "JNTANG": "angle"}


def with_sidecars(path: Path, contents: Contents, events: Sequence[Event] = ()) -> Contents:
    """Add what channels.tsv, events.tsv and the JSON say, where those exist. `events` are the file's own."""
    if not (match := _DATA_NAME.fullmatch(path.stem)):
        return with_events(contents, events)
    tracks = list(contents.tracks)
    notes = list(contents.notes)
    if tables := _inherited(path, "channels.tsv"):
        rows = [row for _, row in Delimited.sniff(tables[0]).records("name", "type")]
        sites = _sites(path) if match[1] == "emg" else {}
        tracks = [_with_channels(track, rows, sites, tables[0], notes) for track in tracks]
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
        if not any(abs(stated - rate_hz) < 1e-3 * stated for stated in main.rates_hz):
            tracks[tracks.index(main)] = replace(main, rates_hz=(*main.rates_hz, float(rate_hz)))
    events = [*events, *(each for table in _inherited(path, "events.tsv")[:1] for each in _events(table))]
    return with_events(Contents(tracks, notes=notes, began_s=_acquired_s(path)), events)


def sidecars(path: Path) -> list[Path]:
    if not (match := _DATA_NAME.fullmatch(path.stem)):
        return []
    endings = "channels.tsv", f"{match[1]}.json", "scans.tsv", "events.tsv", "electrodes.tsv"
    return [each for ending in endings for each in _inherited(path, ending)]


def _sites(path: Path) -> dict[tuple[str, str], Site | None]:
    """By group and electrode. Their distance is known only if all frames of coordinates have one unit."""
    for table in _inherited(path, "electrodes.tsv"):
        with suppress(InputError):  # a recording can be read without its layout
            frames = [_json(each) for each in table.parent.glob("*coordsystem.json")]
            units = {_MM_PER.get(str(each.get("EMGCoordinateUnits"))) for each in frames} - {None}
            return dict(sites_by_name(table, (units.pop() if len(units) == 1 else None) or math.nan))
    return {}


def _acquired_s(path: Path) -> float | None:
    """The date in scans.tsv. An EDF's own date is too coarse to compare with it, and is often made up."""
    for table in _inherited(path, "scans.tsv"):
        for _, row in Delimited.sniff(table).records("filename"):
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


def _events(path: Path) -> Iterator[Event]:
    for line, row in Delimited.sniff(path).records("onset") if path.stat().st_size else ():
        onset, duration = (row.get(key, "").replace(",", ".") for key in ("onset", "duration"))
        text, channels = (row.get(key, "").removesuffix("n/a") for key in ("trial_type", "channel"))
        if not text:
            continue
        if (onset_s := number(onset, ".")) is None or (span_s := number(duration, ".")) is None:
            raise InputError(f"Line {line} of {path} has the onset {onset!r} for {duration!r}. Give seconds.")
        if np.isfinite(onset_s):  # BIDS allows an event whose time is not known
            yield Event(onset_s, max(0.0, span_s), text, tuple(re.findall(r"[^,\s][^,]*(?<! )", channels)))


def _with_channels(
    track: Track,
    rows: list[dict[str, str]],
    sites: Mapping[tuple[str, str], Site | None],
    path: Path,
    notes: list[str],
) -> Track:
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
        electrode = row.get("signal_electrode", label)
        site = sites.get((row.get("group", ""), electrode)) or sites.get(("", electrode))
        columns.append(Column(label, unit, _ROLES.get(kind, other), is_time=kind == "LATENCY", site=site))
    differing = [at for at, own in enumerate(track.columns) if conversion(own.unit, columns[at].unit) != 1]
    for role in _ROLES.values():
        if places := [at for at in differing if columns[at].role == role]:
            own, stated = track.columns[places[0]].unit, columns[places[0]].unit
            unit = likelier_unit(Pick(track, places).excerpts(), own, stated)
            notes.append(f"The file says {own} but {path.name} says {stated}. The samples bear out {unit}.")
            if unit == own:
                for at in places:
                    columns[at] = replace(columns[at], unit=track.columns[at].unit)
    for place, column in enumerate(columns):
        # When each sample was taken, in seconds after acq_time. Not every writer gives that its own type.
        if column.is_time or ({"latency", "time"} & set(words(column.label)) and seconds_per(column.unit)):
            latencies = track.read(slice(0, track.samples))[:, place].astype(np.float64)
            if column.is_time or (track.times_s is None and np.mean(np.diff(latencies) > 0) > 0.9):
                times_s = latencies * (seconds_per(column.unit) or 1.0)
                track = replace(track, times_s=times_s, is_stamped=True)
    bad = [place for place, row in enumerate(rows) if row.get("status", "").casefold() == "bad"]
    return without_channels(replace(track, columns=columns), bad, notes)
