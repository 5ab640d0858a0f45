"""Intan's and Open Ephys's recordings, through neo. Each of its streams is a track."""

import logging
import re
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from harmonica_rt.errors import InputError
from harmonica_rt.formats.contents import Contents, Track
from harmonica_rt.formats.limits import check_shape
from harmonica_rt.formats.roles import describe

_COUNTER = "sample counter"  # a track of this name places the EMG's samples
_GAP = -(1 << 15)  # with which neo fills the gaps in .continuous files


def read(path: Path) -> Contents:
    """`path` is an .rhd or .rhs, a structure.oebin, or one .continuous of its folder."""
    with warnings.catch_warnings(action="ignore"):
        source = _opened(path)
    if source.block_count() > 1 or source.segment_count(0) > 1:
        raise InputError(f"{path.parent} holds several recordings. Put each in a folder of its own.")
    tracks = [_track(source, stream) for stream in range(source.signal_streams_count())]
    for counts in _sample_numbers(source, path):
        if len(counts) and counts.dtype.kind in "iu" and int(counts[-1]) - int(counts[0]) >= len(counts):
            tracks.append(Track(_COUNTER, len(counts), [describe(_COUNTER)], counts[:, None].__getitem__))
    return Contents(tracks)


def _opened(path: Path) -> Any:
    try:
        from neo import rawio
        from neo.core import NeoReadWriteError
    except ImportError as error:
        raise InputError(
            f"{path} is from Intan or Open Ephys, whose files need neo. Install it with `pip install neo`, "
            "or install harmonica-rt with its extra `ephys`."
        ) from error
    folder = path.absolute().parent
    if path.suffix.casefold() == ".oebin":
        if not re.search(r"/experiment\d+/recording\d+$", folder.as_posix()):
            raise InputError(f"neo needs Open Ephys's own folders. Move {folder} to experiment1/recording1.")
        source = rawio.OpenEphysBinaryRawIO(str(folder))
    elif path.suffix.casefold() == ".continuous":
        source = rawio.OpenEphysRawIO(str(folder), fill_gap_value=_GAP)
    else:
        source = rawio.IntanRawIO(str(path), ignore_integrity_checks=True)
    source.logger.setLevel(logging.ERROR)
    try:
        source.parse_header()
    except (NeoReadWriteError, KeyError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path} is not supported by neo ({cause}). Export it as text or MATLAB.") from error
    return source


def _sample_numbers(source: Any, path: Path) -> list[Any]:
    """neo passes over the losses that these show. Before version 0.6, Open Ephys called them timestamps."""
    if hasattr(source, "get_intan_timestamps"):
        return [source.get_intan_timestamps()]
    files = (path.parent.glob(f"continuous/*/{name}.npy") for name in ("sample_numbers", "timestamps"))
    return [np.load(file, mmap_mode="r", allow_pickle=False) for found in files for file in sorted(found)]


def _track(source: Any, stream: int) -> Track:
    """An electrode's amplifier gives microvolts, and a board's other inputs do not."""
    about, channels = source.header["signal_streams"][stream], source.header["signal_channels"]
    own = channels[channels["stream_id"] == about["id"]]
    check_shape(repr(name := str(about["name"]).rpartition("#")[2]), 0, len(own))
    columns = [
        describe(str(label), str(unit), "unknown" if unit == "uV" else "other")
        for label, unit in zip(own["name"], own["units"], strict=True)
    ]
    samples, first_samples = (int(source.get_signal_size(0, 0, each)) for each in (stream, 0))
    # In a folder of files, Intan repeats its slow inputs to the amplifier's rate, and neo does not know.
    rate_hz = float(source.get_signal_sampling_rate(0 if samples == first_samples else stream))
    start_s = float(source.get_signal_t_start(0, 0, stream))
    return Track(
        name, samples, columns, partial(_read_rows, source, stream, samples), (rate_hz,), start_s=start_s
    )


def _read_rows(source: Any, stream: int, samples: int, rows: slice) -> Any:
    stored = source.get_analogsignal_chunk(0, 0, *rows.indices(samples)[:2], stream)
    values = source.rescale_signal_raw_to_float(stored, "float64", stream)
    if hasattr(source, "fill_gap_value"):
        values[(stored == _GAP).all(axis=1)] = np.nan
    return values
