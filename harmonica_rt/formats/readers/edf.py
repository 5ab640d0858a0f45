"""EDF and BDF, by themselves or in an EMG-BIDS data set. The header's details of the patient are not read."""

import contextlib
import warnings
from collections.abc import Sequence
from datetime import UTC
from pathlib import Path

import edfio
import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.errors import InputError
from harmonica_rt.formats.contents import Contents, Track, cut_short_notes
from harmonica_rt.formats.limits import BLOCK_VALUES, check_shape, check_size
from harmonica_rt.formats.readers.bids import with_sidecars
from harmonica_rt.formats.roles import describe

_FIELD_BYTES = 256  # of the header, and again for each signal
_HEADER_BYTES, _RECORDS, _SIGNALS = slice(184, 192), slice(236, 244), slice(252, 256)  # the header's fields
_COUNTS_AT = 216  # bytes per signal that come before the samples per record


class _Records:
    """Passes edfio a run of records as if it were a file, since edfio reads a BDF only whole."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            signals = int(file.read(_FIELD_BYTES)[_SIGNALS])
            check_shape(str(path), 0, signals)
            file.seek(0)
            self._header = file.read(_FIELD_BYTES * (1 + signals))
        self._path = path
        self._is_bdf = self._header.startswith(b"\xffBIOSEMI")
        if int(self._header[_HEADER_BYTES]) != len(self._header):
            raise ValueError("its header has another length than it states")
        counts = self._header[_FIELD_BYTES + _COUNTS_AT * signals :]
        self.values = sum(int(counts[8 * signal : 8 * signal + 8]) for signal in range(signals))
        check_size("One record", 4 * self.values)
        self._bytes = self.values * (3 if self._is_bdf else 2)
        self.stated = int(self._header[_RECORDS])
        self.count = (path.stat().st_size - len(self._header)) // self._bytes

    def open(self, first: int, end: int) -> edfio.Edf | edfio.Bdf:
        header = bytearray(self._header)
        count = min(end, self.count) - first
        header[_RECORDS] = f"{count:<8}".encode()
        with self._path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            file.seek(len(header) + first * self._bytes)
            content = bytes(header) + file.read(count * self._bytes)
            return (edfio.read_bdf if self._is_bdf else edfio.read_edf)(content, header_encoding="latin-1")

    def is_continuous(self) -> bool:
        step = max(BLOCK_VALUES // self.values, 1)
        return all(self.open(first, first + step + 1).is_continuous for first in range(0, self.count, step))


def read(path: Path) -> Contents:
    records = _Records(path)
    edf = records.open(0, 1)
    if edf.reserved.endswith("+D") and not records.is_continuous():
        raise InputError(f"{path} has breaks between its records. Save each unbroken part as its own file.")
    notes = cut_short_notes(records.count, records.stated, "records")
    by_rate: dict[float, list[int]] = {}
    for place in range(edf.num_signals):
        by_rate.setdefault(edf.signals[place].sampling_frequency, []).append(place)
    tracks = [_track(records, edf, places) for places in by_rate.values()]
    began_s = None
    with contextlib.suppress(ValueError):  # the date may have been removed
        began_s = edf.startdatetime.replace(tzinfo=UTC).timestamp()
    return with_sidecars(path, Contents(tracks, notes=notes, began_s=began_s))


def _track(records: _Records, edf: edfio.Edf | edfio.Bdf, places: Sequence[int]) -> Track:
    signals = [edf.signals[place] for place in places]
    rate_hz = signals[0].sampling_frequency
    per_record = signals[0].samples_per_data_record
    samples = records.count * per_record

    def read(rows: slice) -> Floats:
        first, end, _ = rows.indices(samples)
        some = records.open(first // per_record, -(-end // per_record)).signals
        with warnings.catch_warnings(action="ignore"):
            values = np.array([some[place].data for place in places], np.float32).T
        return values[first % per_record :][: end - first]

    columns = [describe(signal.label, signal.physical_dimension) for signal in signals]
    return Track(f"{rate_hz:g}Hz", samples, columns, read, (round(rate_hz, 6),))
