"""WFDB records, written here from the format's description."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harmonica_rt import InputError, load_recording
from harmonica_rt.formats.readers import files_of
from tests.support import writers

EMG = writers.counts()
SIGNALS = {label: (values, 2048, "uV") for label, values in writers.numbered(EMG, "ED-1-").items()}


@pytest.mark.parametrize("states_length", [True, False])
@pytest.mark.parametrize("ending", [".hea", ".dat"])
def test_a_record_gives_a_track_for_each_rate(tmp_path, ending, states_length):
    signals = {**SIGNALS, "Thumb": (np.arange(128), 256, "N")}
    path = writers.wfdb(tmp_path / "s1.hea", signals, states_length).with_suffix(ending)
    recording = load_recording(path, target="Thumb", start=0.1, end=0.4)
    assert (recording.rate_hz, recording.emg_unit, recording.labels) == (2048, "uV", tuple(SIGNALS))
    assert_array_equal(recording.emg, EMG[205:819])
    assert_allclose(recording.targets["Thumb"], np.arange(205, 819) / 8)
    assert set(tmp_path.iterdir()) <= set(files_of(path))


def test_gain_and_baseline_are_applied_and_an_invalid_sample_is_lost(tmp_path):
    counts = EMG[:, 0].copy()
    counts[7] = -32768
    path = writers.wfdb(tmp_path / "s1.hea", {**SIGNALS, "ED-1-1": (counts, 2048, "uV")})
    path.write_text(path.read_text().replace(" 1(0)/", " 4(12)/"))
    assert_array_equal(load_recording(path).emg[:, 0], np.where(counts == -32768, np.nan, (counts - 12) / 4))


def test_a_missing_signal_file_is_named(tmp_path):
    path = writers.wfdb(tmp_path / "s1.hea", SIGNALS)
    path.with_suffix(".dat").unlink()
    with pytest.raises(InputError, match=r"no file .*s1\.dat"):
        load_recording(path)


def test_without_wfdb_the_message_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "wfdb", None)
    with pytest.raises(InputError, match="extra `wfdb`"):
        load_recording(writers.wfdb(tmp_path / "s1.hea", SIGNALS))
