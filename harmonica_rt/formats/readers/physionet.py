"""PhysioNet's WFDB, through the wfdb package: a header, and the signal files that it names."""

from functools import partial
from pathlib import Path

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.columns.roles import describe
from harmonica_rt.formats.contents import Contents, Track, in_records, places_by
from harmonica_rt.formats.limits import check_shape
from harmonica_rt.formats.readers import import_extra


def read(path: Path) -> Contents:
    wfdb = import_extra("wfdb", "wfdb", f"{path} is in WFDB's format")
    name = str(path.absolute().with_suffix(""))  # a relative one could be taken for a cloud's address
    header = wfdb.rdheader(name)
    check_shape(str(path), 0, header.n_sig)
    open_frames = partial(wfdb.rdrecord, name, smooth_frames=False)
    about = open_frames(sampto=1 if header.sig_len else None)  # a header need not state the length

    def read_frames(places: list[int], first: int, end: int) -> Doubles:
        record = open_frames(first, end) if header.sig_len else about
        values = np.column_stack([record.e_p_signal[place] for place in places])
        return values if header.sig_len else values[first * about.samps_per_frame[places[0]] :]

    tracks = []
    for size, places in places_by(about.samps_per_frame or ()).items():
        columns = [describe(about.sig_name[place] or "", about.units[place] or "") for place in places]
        rate_hz, samples = float(header.fs * size), (header.sig_len or about.sig_len) * size
        read_rows = in_records(size, partial(read_frames, places))
        tracks.append(Track(f"{rate_hz:g}Hz", samples, columns, read_rows, (rate_hz,)))
    return Contents(tracks)
