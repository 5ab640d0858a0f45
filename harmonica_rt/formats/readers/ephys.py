"""Intan's and Open Ephys's recordings, through neo. Each of its streams is a track."""

import logging
import re
from functools import reduce
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from harmonica_rt.columns.roles import describe, family
from harmonica_rt.errors import InputError
from harmonica_rt.formats.contents import Contents, Track, chained, in_records
from harmonica_rt.formats.limits import check_shape
from harmonica_rt.formats.readers import import_extra, reading

_COUNTER = "sample counter"  # a track of this name places the EMG's samples
_RECORD_SAMPLES = 1024  # of a .continuous file


class _Records:
    """Those that all of a folder's .continuous files have. neo's own reading misplaces them around a gap."""

    def __init__(self, folder: Path) -> None:
        from neo.rawio.openephysrawio import HEADER_SIZE, continuous_dtype, explore_folder

        kind, (paths, *_) = np.dtype(continuous_dtype), explore_folder(folder)["continuous"].values()
        counts = {path: (path.stat().st_size - HEADER_SIZE) // kind.itemsize for path in paths}
        self._files = [np.memmap(path, kind, "r", HEADER_SIZE, count) for path, count in counts.items()]
        firsts = reduce(np.intersect1d, (file["timestamp"] for file in self._files))
        self._places = [file["timestamp"].searchsorted(firsts) for file in self._files]
        self.numbers = (firsts[:, None] + np.arange(_RECORD_SAMPLES)).ravel()

    def read(self, channel: int, first: int, end: int) -> Any:
        return self._files[channel]["samples"][self._places[channel][first:end]].ravel()


def read(path: Path, *later: Path) -> Contents:
    """`path` is an .rhd or .rhs, a structure.oebin, or one .continuous. Intan's go on in `later` files."""
    sources = [reading(each)(_opened)(each) for each in (path, *later)]
    records = _Records(path.parent) if path.suffix.casefold() == ".continuous" else None
    parts = [[_track(each, at, records) for at in range(each.signal_streams_count())] for each in sources]
    numbers = [[records.numbers] if records else _sample_numbers(each, path) for each in sources]
    layouts = {tuple((track.name, track.rates_hz, *track.labels) for track in part) for part in parts}
    starts_anew = any(new[0][0] <= old[0][-1] for old, new in pairwise(numbers))
    if len(layouts) > 1 or starts_anew or sources[0].block_count() > 1 or sources[0].segment_count(0) > 1:
        raise InputError(f"{path.parent} holds several recordings. Put each in a folder of its own.")
    tracks = [chained(own) for own in zip(*parts, strict=True)]
    for counts in [np.concatenate([each[0] for each in numbers])] if later else numbers[0]:
        if len(counts) and counts.dtype.kind in "iu" and int(counts[-1]) - int(counts[0]) >= len(counts):
            tracks.append(Track(_COUNTER, len(counts), [describe(_COUNTER)], counts[:, None].__getitem__))
    alike = [each for each in path.parent.glob("*.rh[ds]") if family(each.name) == family(path.name)]
    others = f"{len(alike) - 1} file(s) beside it may be parts of it. To read all as one, name the folder."
    notes = [f"Its {1 + len(later)} files are read as one."] if later else [others] * (len(alike) > 1)
    return Contents(tracks, notes=notes)


def _opened(path: Path) -> Any:
    neo = import_extra("neo", "ephys", f"{path} is from Intan or Open Ephys")

    class Intan(neo.rawio.IntanRawIO):  # type: ignore[misc, name-defined]
        def _assert_timestamp_continuity(self) -> None:
            """neo's next step fails on a temperature, which has no label. It has no public way out."""
            channels = self._ordered_channel_info
            channels[:] = [each for each in channels if "custom_channel_name" in each]

    folder = path.absolute().parent
    if path.suffix.casefold() == ".oebin":
        if not re.search(r"/experiment\d+/recording\d+$", folder.as_posix()):
            raise InputError(f"neo needs Open Ephys's own folders. Move {folder} to experiment1/recording1.")
        source = neo.rawio.OpenEphysBinaryRawIO(str(folder))
    elif path.suffix.casefold() == ".continuous":
        source = neo.rawio.OpenEphysRawIO(str(folder))
    else:
        source = Intan(str(path), ignore_integrity_checks=True)  # losses become gaps here
    source.logger.setLevel(logging.ERROR)
    try:
        source.parse_header()
    except (neo.core.NeoReadWriteError, KeyError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path} is not supported by neo ({cause}). Export it as text or MATLAB.") from error
    return source


def _sample_numbers(source: Any, path: Path) -> list[Any]:
    """neo passes over the losses that these show. Before version 0.6, Open Ephys called them timestamps."""
    if hasattr(source, "get_intan_timestamps"):
        return [source.get_intan_timestamps()]
    files = (path.parent.glob(f"continuous/*/{name}.npy") for name in ("sample_numbers", "timestamps"))
    return [np.load(file, mmap_mode="r", allow_pickle=False) for found in files for file in sorted(found)]


def _track(source: Any, stream: int, records: _Records | None) -> Track:
    """An electrode's amplifier gives microvolts, and a board's other inputs do not."""
    about, channels = source.header["signal_streams"][stream], source.header["signal_channels"]
    own = channels[places := np.flatnonzero(channels["stream_id"] == about["id"])]
    check_shape(repr(name := str(about["name"]).rpartition("#")[2]), 0, len(own))
    columns = [
        describe(str(label), str(unit), "unknown" if unit == "uV" else "other")
        for label, unit in zip(own["name"], own["units"], strict=True)
    ]
    samples, first_samples = (int(source.get_signal_size(0, 0, each)) for each in (stream, 0))
    # In a folder of files, Intan repeats its slow inputs to the amplifier's rate, and neo does not know.
    rate_hz = float(source.get_signal_sampling_rate(0 if samples == first_samples else stream))

    def read_part(first: int, end: int) -> Any:
        if records:
            stored = np.column_stack([records.read(place, first, end) for place in places.tolist()])
        else:
            stored = source.get_analogsignal_chunk(0, 0, first, end, stream)
        return source.rescale_signal_raw_to_float(stored, "float64", stream)

    samples, size = (len(records.numbers), _RECORD_SAMPLES) if records else (samples, 1)
    # Intan's inputs start together. With no start, a slower one's length shows that it shared the losses.
    start_s = None if hasattr(source, "get_intan_timestamps") else source.get_signal_t_start(0, 0, stream)
    return Track(name, samples, columns, in_records(size, read_part), (rate_hz,), start_s=start_s)
