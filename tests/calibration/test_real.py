"""openhdemg's recording: a trapezoid of the vastus lateralis, with five reference units."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.signal import resample_poly

from harmonica_calibrate import calibrate, decompose
from harmonica_rt import Decoder, load_model, load_recording, measure_units
from harmonica_rt.scoring.agreement import agreement
from harmonica_rt.simulation.disturbances import add_stimuli
from tests.support.cli import run_cli
from tests.support.decoding import follow
from tools.accuracy.movements import moved
from tools.accuracy.real import LATER_SWEEP_HZ, SWEEP_HZ, regular_units
from tools.stand_ins.device_ledger import calibrated_as_on_a_gpu, counted


@pytest.fixture(scope="module")
def path(public_data):
    return public_data / "real" / "otb_testfile.mat"


@pytest.fixture(scope="module")
def model(path, tmp_path_factory):
    """Of the whole file, by the plain command."""
    written = tmp_path_factory.mktemp("real") / "model.h5"
    assert run_cli("calibrate", path, "-o", written, timeout=900).returncode == 0
    return load_model(written)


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


def test_the_plain_command_takes_the_whole_file_and_not_its_effort_for_a_pose(model, path, later):
    assert model.axes == ()
    assert len(model.units) >= 24
    assert reference_units_found(model, later, path) == 5


def test_the_trapezoid_runs_from_start_to_end_and_shows_no_artefact(model, path):
    diagnoses = follow(model, load_recording(path), 1 / 64)[1]
    assert {(each.state, "artefacts" in each.reasons) for each in diagnoses} == {("running", False)}


def test_stimuli_that_many_electrodes_pick_up_alone_are_not_blamed_on_those(model, later):
    stimuli = (add_stimuli(later, 30, pulses_per_s=8).emg - later.emg) * (np.arange(64) % 3 == 0)
    diagnoses = follow(model, replace(later, emg=later.emg + stimuli))[1]
    found = {(each.state, each.reasons, each.usable) for each in diagnoses[len(diagnoses) // 5 :]}
    assert found == {("running", ("artefacts",), True)}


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


def test_a_gpu_would_be_given_few_operations_and_seldom_be_waited_for(path):
    with counted() as ledger:
        model = calibrated_as_on_a_gpu(load_recording(path, start=10, end=22))
    assert len(model.units) >= 28
    assert ledger.waits.total() <= 600
    assert ledger.operations.total() <= 40_000


def test_the_whole_trial_gives_its_table_with_no_threshold_from_a_stray_spike(path):
    take = load_recording(path, target="force=74")
    (result,) = decompose([take])
    rows, force = measure_units(result), take.targets["force"]
    f1 = np.array(
        [[agreement(unit.samples, each, 2048).f1 for unit in result.units] for each in take.true_spikes]
    )
    assert len(rows) >= 30
    # A sixth of the first reference's spikes are where two other units coincide, and its first is a stray.
    assert (f1.max(axis=1) >= [0.85, 0.95, 0.95, 0.95, 0.95]).all()
    assert force[take.true_spikes[0][0]] < 8 < 17 < rows[f1[0].argmax()].recruitment_threshold < 22
    assert np.nanmax([row.recruitment_rate_hz for row in rows]) < 15
    velocities = [row.velocity_m_s for row in rows if np.isfinite(row.velocity_m_s)]
    assert len(velocities) > 20
    assert 3 < min(velocities) < max(velocities) < 5
