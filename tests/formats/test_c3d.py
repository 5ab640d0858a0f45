"""C3D as labs write it."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from harmonica_rt import InputError, load_recording
from tests.support import writers
from tests.support.c3d_files import DEC, INTEL, MIPS, c3d_file

EMG = writers.counts()
UNREAD_HEADER_BYTES = range(24, 512)


@pytest.mark.parametrize("as_integers", [False, True])
@pytest.mark.parametrize("processor", [INTEL, DEC, MIPS])
@pytest.mark.parametrize("channels", [6, 256, 320])
def test_each_channel_gets_its_own_scale_and_offset(tmp_path, channels, processor, as_integers):
    stored, numbers = writers.counts(channels=channels), np.arange(channels)
    changes = {"ANALOG:SCALE": 1 + numbers / 4, "ANALOG:OFFSET": numbers - 3, "ANALOG:GEN_SCALE": 0.5}
    labels = [f"EMG{number}" for number in numbers]
    options = {"processor": processor, "as_integers": as_integers, "changes": changes}
    path = c3d_file(tmp_path / "a.c3d", stored, labels, ["uV"] * channels, **options)
    recording = load_recording(path, start=5 / 2048)
    assert_allclose(recording.emg, ((stored - numbers + 3) * (1 + numbers / 4) / 2)[5:])
    assert (recording.labels, recording.rate_hz) == (tuple(labels), 2048)


@pytest.mark.parametrize(
    "quirk",
    [
        {"extra": [("ANALOG:GEN_SCALE", 1.0), ("POINT:RATE", 128.0)]},
        {"changes": {"ANALOG:USED": None}},
        {"changes": {"ANALOG:USED": 6.0, "ANALOG:RATE": None, "ANALOG:OFFSET": np.zeros(6)}},
        {"changes": {"ANALOG:SCALE": np.ones(32), "ANALOG:OFFSET": None, "POINT:SCALE": -1.0}},
        {"changes": {"ANALOG:RATE": 2047.9999}},
        {"changes": {"TRIAL:ACTUAL_START_FIELD": [[1, 0]], "TRIAL:ACTUAL_END_FIELD": [[64, 0]]}},
        {"changes": {"TRIAL:ACTUAL_START_FIELD": 1, "TRIAL:ACTUAL_END_FIELD": [5000, 0]}},
    ],
)
def test_quirks_of_the_parameters_change_nothing(tmp_path, quirk):
    recording = load_recording(c3d_file(tmp_path / "a.c3d", EMG, **quirk))
    assert_array_equal(recording.emg, EMG)
    assert (recording.rate_hz, recording.notes) == (2048, ("The EMG is 'analog'.",))


@pytest.mark.parametrize("form", ["UNSIGNED", None])
def test_unsigned_counts_are_centred(tmp_path, form):
    changes = {"ANALOG:OFFSET": [32768] * 6, "ANALOG:FORMAT": form}
    path = c3d_file(tmp_path / "a.c3d", EMG + 32768, as_integers=True, changes=changes)
    assert_array_equal(load_recording(path).emg, EMG)


def test_a_trial_is_longer_than_its_header_can_count(tmp_path):
    changes = {"TRIAL:ACTUAL_START_FIELD": [1, 0], "TRIAL:ACTUAL_END_FIELD": [64, 1]}
    emg = writers.counts(16 * (65536 + 64), 1)
    path = c3d_file(tmp_path / "a.c3d", emg, as_integers=True, changes=changes)
    assert_array_equal(load_recording(path, start=512).emg, emg[512 * 2048 :])


def test_the_channels_that_force_plates_list_are_not_emg_even_in_volts(tmp_path):
    labels = [*(f"Input {number}" for number in range(12)), "Soleus", "Tibialis"]
    changes = {"FORCE_PLATFORM:USED": 2, "FORCE_PLATFORM:CHANNEL": 1 + np.arange(12).reshape(2, 6)}
    path = c3d_file(
        tmp_path / "a.c3d", writers.counts(channels=14) / 1e4, labels, ["V"] * 14, changes=changes
    )
    assert load_recording(path).labels == ("Soleus", "Tibialis")


def test_what_is_valid_but_cannot_be_read_is_not_called_damaged(tmp_path):
    with pytest.raises(InputError, match="not supported: its numbers"):
        load_recording(c3d_file(tmp_path / "a.c3d", EMG, processor=87))
    with pytest.raises(InputError, match="rates 2048 Hz and 2000 Hz"):
        load_recording(c3d_file(tmp_path / "a.c3d", EMG, changes={"ANALOG:RATE": 2000.0}))


@given(st.dictionaries(st.integers(0, 1100), st.integers(0, 255), max_size=4), st.integers(1, 30_000))
@example(damage={}, length=10_000)
@example(damage={400: 255}, length=30_000)
def test_a_damaged_file_gives_a_recording_or_a_message(tmp_path_factory, damage, length):
    content = bytearray((path := c3d_file(tmp_path_factory.getbasetemp() / "a.c3d", EMG)).read_bytes())
    for position, value in damage.items():
        content[position] = value
    path.write_bytes(content[:length])
    if length >= 10_000 and set(damage) <= set(UNREAD_HEADER_BYTES):
        emg = load_recording(path).emg
        assert len(emg) > 256
        assert_array_equal(emg, EMG[: len(emg)])
    else:
        with suppress(InputError):
            assert load_recording(path).emg.size
