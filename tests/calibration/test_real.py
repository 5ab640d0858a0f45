"""openhdemg's recording: a trapezoid of the vastus lateralis, with five reference units."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import resample_poly

from harmonica_calibrate import calibrate
from harmonica_rt import Decoder, load_model, load_recording
from harmonica_rt.scoring.agreement import agreement
from tests.support.cli import run_cli
from tests.support.decoding import follow
from tools.accuracy.movements import moved
from tools.accuracy.real import LATER_SWEEP_HZ, SWEEP_HZ, regular_units


@pytest.fixture(scope="module")
def path(public_data):
    return public_data / "real" / "otb_testfile.mat"


@pytest.fixture
def plateau(path):
    return load_recording(path, start=6, end=18)


@pytest.fixture
def later(path):
    return load_recording(path, start=18, end=28)


def reference_units_found(model, later, path):
    columns = loadmat(path, simplify_cells=True)["Data"][18 * 2048 : 28 * 2048, 64:69].T
    references = [(np.flatnonzero(column) * later.rate_hz / 2048).astype(int) for column in columns]
    spikes = Decoder(model).push(later.emg, later.angle)
    return sum(
        any(agreement(spikes.train(unit.id), train, later.rate_hz).f1 >= 0.9 for unit in model.units)
        for train in references
    )


def test_the_plain_command_takes_the_whole_file_and_not_its_effort_for_a_pose(path, later, tmp_path):
    assert run_cli("calibrate", path, "-o", tmp_path / "model.h5", timeout=900).returncode == 0
    model = load_model(tmp_path / "model.h5")
    assert model.axes == ()
    assert len(model.units) >= 24
    assert reference_units_found(model, later, path) == 5
    assert {each.state for each in follow(model, load_recording(path), 1 / 64)[1]} == {"running"}


def test_the_units_are_followed_under_a_sliding_grid(path, plateau, later):
    model, later = calibrate(moved(plateau, SWEEP_HZ, slide=6)), moved(later, LATER_SWEEP_HZ, slide=6)
    assert regular_units(model, later) >= 8
    assert reference_units_found(model, later, path) >= 4


def test_neither_half_the_rate_nor_an_idle_angle_costs_units(path, plateau, later):
    def halved(take):
        emg = resample_poly(take.emg, 1, 2)
        return replace(take, emg=emg, rate_hz=1024, angle=30 * np.sin(np.arange(len(emg)) / 540))

    model = calibrate(halved(plateau))
    assert all(len(unit.output.compensator) == 0 for unit in model.units)
    assert len(model.units) >= 28
    assert reference_units_found(model, halved(later), path) == 5
