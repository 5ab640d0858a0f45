"""EDF and BDF, by themselves or in an EMG-BIDS data set. The header's details of the patient are not read."""

import contextlib
import math
from collections.abc import Sequence
from datetime import UTC
from pathlib import Path
from typing import TypeAlias

import edfio
import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.columns.roles import describe
from harmonica_rt.columns.units import volts_per
from harmonica_rt.errors import InputError
from harmonica_rt.formats.contents import Contents, Track, cut_short_notes, in_records, places_by
from harmonica_rt.formats.limits import BLOCK_VALUES, MIN_EMG_RATE_HZ, check_shape, check_size
from harmonica_rt.formats.marks import Event
from harmonica_rt.formats.readers.bids import with_sidecars

_FIELD_BYTES = 256  # of the header, and again for each signal
_HEADER_BYTES, _RECORDS, _SIGNALS = slice(184, 192), slice(236, 244), slice(252, 256)  # the header's fields
_COUNTS_AT = 216  # bytes per signal that come before the samples per record
_RECORDS_TRIED = 8  # for padding
_LEAST_REPEATED_VALUES = 8  # fewer may repeat by chance
_File: TypeAlias = edfio.Edf | edfio.Bdf
_Signal: TypeAlias = edfio.EdfSignal | edfio.BdfSignal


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

    def open(self, first: int, end: int) -> _File:
        header = bytearray(self._header)
        count = min(end, self.count) - first
        header[_RECORDS] = f"{count:<8}".encode()
        with self._path.open("rb") as file:
            file.seek(len(header) + first * self._bytes)
            content = bytes(header) + file.read(count * self._bytes)
            return (edfio.read_bdf if self._is_bdf else edfio.read_edf)(content, header_encoding="latin-1")

    def events(self) -> list[Event]:
        """The annotations. MNE puts the channel that one is about after its text."""
        events = set()
        step = max(BLOCK_VALUES // self.values, 1)
        for first in range(0, self.count, step):
            edf = self.open(first, first + step + 1)
            if edf.reserved.endswith("+D") and not edf.is_continuous:
                mend = "Save each unbroken part as its own file"
                raise InputError(f"{self._path} has breaks between its records. {mend}.")
            for onset_s, duration_s, text in edf.annotations:
                text, *channels = text.split("@@")
                onset_s = round(onset_s + first * edf.data_record_duration, 6)
                events.add(Event(onset_s, duration_s or 0.0, text, tuple(channels)))
        return list(events)


def read(path: Path) -> Contents:
    records = _Records(path)
    edf = records.open(0, 1)
    notes = cut_short_notes(records.count, records.stated, "records")
    groups = list(places_by(signal.sampling_frequency for signal in edf.signals).values())
    shares = _signal_shares(records, edf, groups, notes)
    tracks = [_track(records, edf, places, *shares) for places in groups]
    began_s = None
    with contextlib.suppress(ValueError):  # the date may have been removed
        began_s = edf.startdatetime.replace(tzinfo=UTC).timestamp()
    events = records.events() if "+" in edf.reserved else []
    return with_sidecars(path, Contents(tracks, notes=notes, began_s=began_s), events)


def _signal_shares(
    records: _Records, edf: _File, groups: list[list[int]], notes: list[str]
) -> tuple[float, float]:
    """The share of each record, and of the last, that is no padding. Only the EMG can show that."""
    places = max(groups, key=lambda own: len(own) * edf.signals[own[0]].sampling_frequency, default=[])
    places = [at for at in places if _may_be_emg(edf.signals[at])]
    if len(places) < 2 or not records.count or edf.signals[places[0]].sampling_frequency < MIN_EMG_RATE_HZ:
        return 1.0, 1.0
    tried = np.unique(np.linspace(0, records.count - 1, _RECORDS_TRIED, dtype=int)).tolist()
    opened = (records.open(at, at + 1).signals for at in tried)
    *others, last = (_signal_share([signals[at] for at in places]) for signals in opened)
    each = others[0] if len(others) > 1 and len(set(others)) == 1 and 0.01 < others[0] >= last else 1.0
    padding_s = [(1 - share) * edf.data_record_duration for share in (each, last)]
    if each < 1:
        notes.append(f"Each record ends in {padding_s[0]:g} s of padding. Only the rest is read.")
    elif last < 1:
        notes.append(f"Left out the {padding_s[1]:.4g} s of padding that fill the last record.")
    return each, last


def _signal_share(signals: Sequence[_Signal]) -> float:
    """A writer fills a record with the last sample, with zeros, or with one count for all signals."""
    counts = np.array([signal.digital for signal in signals]).T
    held = np.flatnonzero(np.diff(counts, axis=0).any(axis=1)).max(initial=-1).item() + 1
    if (len(counts) - held - 1) * len(signals) < _LEAST_REPEATED_VALUES:
        return 1.0
    steps = [np.ptp(signal.physical_range) / np.ptp(signal.digital_range) for signal in signals]
    is_zero = (np.abs([signal.data[-1] for signal in signals]) <= steps).all()
    return float(held if is_zero or not np.ptp(counts[-1]) else held + 1) / len(counts)


def _may_be_emg(signal: _Signal) -> bool:
    """A sidecar may call any voltage EMG."""
    column = describe(signal.label, signal.physical_dimension)
    return column.role in ("emg", "unknown") or (column.role == "other" and bool(volts_per(column.unit)))


def _track(records: _Records, edf: _File, places: Sequence[int], share: float, last_share: float) -> Track:
    signals = [edf.signals[place] for place in places]
    rate_hz, stored = signals[0].sampling_frequency, signals[0].samples_per_data_record
    size = max(round(share * stored), 1)
    samples = max((records.count - 1) * size + math.ceil(last_share * stored - 1e-6), 0)

    def read_records(first: int, end: int) -> Floats:
        some = records.open(first, end).signals
        return np.array([some[at].data.reshape(-1, stored)[:, :size].ravel() for at in places], "f4").T

    columns = [describe(signal.label, signal.physical_dimension) for signal in signals]
    return Track(f"{rate_hz:g}Hz", samples, columns, in_records(size, read_records), (round(rate_hz, 6),))
