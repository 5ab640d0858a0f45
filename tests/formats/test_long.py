"""Recordings that are too long to read whole."""

import struct
import sys
import tracemalloc
from contextlib import contextmanager

import h5py
import pytest
from numpy.testing import assert_array_equal

from harmonica_rt import InputError, load_recording
from harmonica_rt.formats.session import write_header
from tests.support import writers

EMG, HOUR = writers.counts(2048, 320), 3600 * 2048


def hdf5(path, is_session):
    with h5py.File(path, "w") as file:
        if is_session:
            write_header(file, 2048)
        file.attrs["fs"] = 2048
        file.create_dataset("emg", (HOUR, 320), "f4", chunks=(256, 320))[:2048] = EMG


def edf(path):
    signals = {label: (values, 2048, "uV") for label, values in writers.numbered(EMG).items()}
    writers.edf(path, signals)
    with path.open("r+b") as file:
        file.seek(236)
        file.write(b"57600   ")
        file.truncate(256 * 321 + 57600 * 256 * 320 * (3 if path.suffix == ".bdf" else 2))


def poly5(path):
    writers.poly5(path, writers.numbered(EMG, "R1C"), block=128)
    with path.open("r+b") as file:
        file.seek(121)
        file.write(struct.pack("<i", HOUR))
        file.truncate(217 + 272 * 320 + HOUR // 128 * (86 + 128 * 1280))


LONG = {  # all but their first second is a hole in the file, which takes no room
    "session.h5": lambda path: hdf5(path, True),
    "other.h5": lambda path: hdf5(path, False),
    "a.edf": edf,
    "a.bdf": edf,
    "a.poly5": poly5,
}


@contextmanager
def within_bytes(limit):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < limit
    finally:
        tracemalloc.stop()


@pytest.mark.skipif(sys.platform == "win32", reason="its files would fill the disk")
@pytest.mark.parametrize("name", LONG)
def test_only_the_stretch_that_is_asked_for_is_read(tmp_path, name):
    LONG[name](path := tmp_path / name)
    with within_bytes(60e6):
        assert_array_equal(load_recording(path, start=0.3, end=0.9).emg, EMG[614:1843])
    with pytest.raises(InputError, match=r"the limit is.*--start and --end"):
        load_recording(path, channels="0-319")
    path.unlink()
