"""The EMG's own judgement of the angle."""

import re
from dataclasses import replace

import numpy as np
import pytest

from harmonica_calibrate import calibrate
from harmonica_rt import load_recording, save_recording
from tests.support import world


def warnings_of(recording):
    return " ".join(each for each in calibrate(recording).evidence.warnings if "waveforms" in each)


def test_a_true_angle_draws_no_warning_even_in_a_take_of_under_two_sweeps(calibrated, recording):
    assert not [each for each in calibrated.evidence.warnings if "waveforms" in each]
    assert not warnings_of(recording)


def test_a_late_angle_is_named_with_the_offset_that_mends_it(sweep, tmp_path):
    save_recording(
        replace(sweep, emg=sweep.emg[819:], angle=sweep.angle[:-819]), path := tmp_path / "late.h5"
    )
    said = warnings_of(load_recording(path, angle_offset=-0.1))
    assert "too late" in said
    assert float(re.search(r"--angle-offset (-?\d+\.\d+)", said)[1]) == pytest.approx(-0.4, abs=0.05)


def test_an_angle_of_something_else_is_doubted_only_where_the_muscle_moves(sweep):
    def with_other_angle(recording):
        return replace(recording, angle=30 * np.sin(np.arange(len(recording.emg)) / 190.0))

    assert "explains little" in warnings_of(with_other_angle(sweep))
    assert not warnings_of(with_other_angle(world.record(5, sweep_hz=0)))
