"""What holds for all readers alike."""

from contextlib import nullcontext, suppress

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from harmonica_rt import InputError, load_recording
from harmonica_rt.formats import hdf5_file
from tests.support import writers

EMG, ANGLE = writers.counts(), writers.sweep()
NAMES = [
    "bare.h5", "foreign.hdf5", "paper.npz", "plain.mat", "otb.mat", "muedit5.mat", "muedit73.mat", "lab.xdf",
    "plain.edf", "plain.bdf", "saga.Poly5", "plain.csv", "excel.txt", "old.otb+", "new.otb4",
    "novecento.otb4",
]  # fmt: skip
WRITTEN_IN_ORDER = ["lab.xdf", "plain.edf", "plain.bdf", "saga.Poly5", "plain.csv"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return writers.every_format(tmp_path_factory.mktemp("formats"), EMG, ANGLE)


def expected(name):
    return (EMG * (writers.MV_PER_COUNT if ".otb" in name else 1)).astype(np.float32)


@pytest.mark.parametrize("name", NAMES)
def test_the_emg_angle_and_rate_are_found_with_no_option(files, name):
    recording = load_recording(files[name])
    np.testing.assert_array_equal(recording.emg, expected(name))
    np.testing.assert_allclose(recording.angle[:, 0], ANGLE, atol=1e-4)
    assert recording.rate_hz == writers.RATE_HZ
    assert "PARTICIPANT" not in repr(recording)


@pytest.mark.parametrize("name", NAMES)
def test_start_and_end_pick_a_stretch(files, name):
    recording = load_recording(files[name], start=0.125, end=0.25)
    np.testing.assert_array_equal(recording.emg, expected(name)[256:512])
    np.testing.assert_allclose(recording.angle[:, 0], ANGLE[256:512], atol=1e-4)
    assert recording.first_sample == 256


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=8)
@given(share=st.floats(0, 0.99))
@example(share=0.75)
@example(share=1.0)
def test_a_cut_file_is_refused_or_gives_only_true_samples(files, name, share):
    content, cut = files[name].read_bytes(), files[name].with_stem("cut")
    cut.write_bytes(content[: int(share * len(content))])
    must_open = share == 1 or (share >= 0.75 and name in WRITTEN_IN_ORDER)
    with nullcontext() if must_open else suppress(InputError):
        emg = load_recording(cut, fs=writers.RATE_HZ, angle="none").emg
        assert len(emg) >= must_open * len(EMG) / 3
        if len(emg) > 16:  # fewer do not show which columns are EMG
            np.testing.assert_array_equal(emg, expected(name)[: len(emg)])


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=15)
@given(damage=st.dictionaries(st.integers(-600, 2400), st.integers(0, 255), min_size=1, max_size=6))
@example(damage={})
def test_a_damaged_file_gives_a_recording_or_a_message_and_nothing_else(files, name, damage):
    content, damaged = bytearray(files[name].read_bytes()), files[name].with_stem("damaged")
    for position, value in damage.items():
        content[position] = value
    damaged.write_bytes(content)
    with nullcontext() if content == files[name].read_bytes() else suppress(InputError):
        assert load_recording(damaged).emg.size


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("absent.h5", None, "no file"),
        ("empty.mat", b"", "is empty"),
        ("notes.docx", b"hello", "no known format"),
        ("text.h5", b"hello", "damaged or cut short"),
        ("binary.csv", bytes(range(256)), "not text"),
        ("words.csv", b"a,b\nc,d\n", "no rows of numbers"),
    ],
)
def test_what_is_no_recording_gets_a_message(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        load_recording(tmp_path / name)


@pytest.mark.parametrize(("landmark", "offset", "value"), [(b"GCOL", 24, 255), (b"note\0", 9, 0x76)])
def test_damage_that_hangs_or_crashes_libhdf5_gets_a_message(tmp_path, monkeypatch, landmark, offset, value):
    path = writers.hdf5(tmp_path / "a.h5", {"emg": EMG}, {"fs": 2048, "note": "rested"})
    np.testing.assert_array_equal(load_recording(path).emg, EMG)
    content = bytearray(path.read_bytes())
    content[content.index(landmark) + offset] = value
    path.write_bytes(content)
    monkeypatch.setattr(hdf5_file, "_TRIAL_TIMEOUT_S", 2)
    with pytest.raises(InputError, match="text fields are unreadable"):
        load_recording(path)


def test_the_content_decides_the_format_and_not_the_name(files, tmp_path):
    (tmp_path / "take.dat").write_bytes(files["lab.xdf"].read_bytes())
    np.testing.assert_array_equal(load_recording(tmp_path / "take.dat").emg, EMG)
