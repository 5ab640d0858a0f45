"""An angle that wraps gets the same values from a file and, sample by sample, from a stream."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from harmonica_rt import load_recording, save_recording
from harmonica_rt.timing.turns import Unwrapper
from tests.support import writers

SENSORS = [("deg", 360), ("", 360), ("", math.tau), ("counts", 1024), ("", 4000), ("", 4096), ("", 1 << 14)]


def sweep(turn, phase=0.0):
    angle = 0.15 * turn * np.sin(phase + np.arange(1024) / 60)
    return (angle.round() if turn > 360 else angle).astype(np.float32)


def streamed(unwrapper, readings, chunk=16):
    angle = np.array(readings, np.float32)
    for at in range(0, len(angle), chunk):
        unwrapper.unwrap(angle[at : at + chunk])
    return angle


@pytest.mark.parametrize(("unit", "turn"), SENSORS)
def test_a_file_is_unwrapped_with_a_note_and_a_session_keeps_the_turn(tmp_path, unit, turn):
    arrays = {"emg": writers.counts(), "fs": 2048, "angle": sweep(turn) % turn, "angle_unit": unit}
    recording = load_recording(writers.npz(tmp_path / "a.npz", **arrays))
    assert_allclose(recording.angle[:, 0], sweep(turn), atol=1e-6 * turn)
    assert any("wraps around" in note for note in recording.notes)
    save_recording(recording, tmp_path / "a.h5")
    assert load_recording(tmp_path / "a.h5").angle_turn == pytest.approx(turn)


@given(st.sampled_from(SENSORS), st.floats(0, 6), st.integers(1, 64))
def test_a_stream_is_continuous_and_with_a_model_on_its_turn_from_the_first_sample(sensor, phase, chunk):
    unit, turn = sensor
    true, calibrated = sweep(turn, phase), (-0.15 * turn, 0.15 * turn)
    alone = streamed(Unwrapper(unit), true % turn, chunk)
    assert_allclose(np.diff(alone), np.diff(true), atol=1e-5 * turn)
    known_turn = turn if turn > 360 else 0.0  # a model need not know that of degrees or radians
    assert_allclose(
        streamed(Unwrapper(unit, known_turn, calibrated), true % turn, chunk), true, atol=1e-5 * turn
    )


@pytest.mark.parametrize(
    "readings",
    [[30, 31, 65535, 65535, 32], [-20, 0.1, 6.2, 12.3], [250, 251, 252], [10, math.nan, 11, math.inf, 12]],
    ids=["an error's code", "a step of 2 pi degrees", "far out of range", "not finite"],
)
def test_what_is_no_wrap_is_left_for_the_guards(readings):
    assert_array_equal(streamed(Unwrapper("", 0.0, (-40, 40)), readings), np.array(readings, np.float32))


def test_a_start_that_only_looked_a_turn_away_leaves_no_lasting_shift():
    counts = np.arange(358.0, 0, -1)
    assert_array_equal(streamed(Unwrapper("", 0.0, (0, 100)), counts)[-100:], counts[-100:])
