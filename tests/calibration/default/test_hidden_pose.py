"""Calibrating with no angle. Given spikes keep most of these quick."""

from dataclasses import replace

import numpy as np
import pytest

from harmonica_calibrate import Settings, calibrate
from harmonica_rt import load_model, save_model
from harmonica_rt.simulation.take import record_take
from harmonica_rt.views.report import write_report
from tests.support import world
from tests.support.decoding import score_model
from tools.takes.sitting import Script, record_script


def blind(take):
    return replace(take, angle=None)


def refit(take, settings=None, **options):
    return calibrate(blind(take), settings, spikes=take.true_spikes, **options)


@pytest.fixture(scope="module")
def posed(sweep):
    return calibrate(blind(sweep))


def test_it_finds_the_pose_and_decodes_other_movement_about_as_well_as_with_an_angle(
    posed, calibrated, sweep, unseen, tmp_path
):
    save_model(posed, tmp_path / "model.h5")
    model = load_model(tmp_path / "model.h5")
    assert [axis.kind for axis in model.axes] == ["pose"]
    assert abs(np.corrcoef(model.evidence.pose[50:, 0], sweep.angle[400::8, 0])[0, 1]) > 0.98
    assert score_model(model, unseen).yield_at(0.95) >= score_model(calibrated, unseen).yield_at(0.95) - 2


def test_the_report_says_that_the_pose_is_estimated(posed, tmp_path):
    write_report(posed, tmp_path / "model.h5", page := tmp_path / "report.html")
    text = page.read_text(encoding="utf-8")
    assert ("The pose is estimated from the EMG" in text, "--angle-stream" in text) == (True, False)


@pytest.mark.parametrize(
    "effort", [((0, 0.4), (8, 0.4)), ((0, 0.15), (4, 0.5), (8, 0.15))], ids=["steady", "ramp"]
)
def test_a_still_muscle_stays_static_whatever_the_effort_does(muscle, effort):
    assert refit(record_script(muscle, Script(effort, reach=((0, 0),)), 0)).axes == ()


def test_none_still_means_static(sweep):
    assert refit(sweep, Settings(conditioning="none")).axes == ()


def test_grids_share_one_pose(sweep, unseen):
    model = refit(sweep, grids={"left": range(16), "right": range(16, 32)})
    assert (len(model.axes), len(model.grids)) == (1, 2)
    assert score_model(model, unseen).yield_at(0.9) >= 3


def test_a_second_dimension_is_taken_where_the_waveforms_follow_it():
    def rolled(seconds, sweep_hz, roll_hz, seed):
        """The tiny world, with a second joint that carries the muscle across the columns."""
        take = world.record(seconds, seed=seed, sweep_hz=sweep_hz)
        part = 0.5 + 0.5 * np.sin(2 * np.pi * roll_hz * np.arange(len(take.emg))[:, None] / take.rate_hz)
        moved = np.roll(take.emg, 8, axis=1)
        return replace(take, emg=(1 - part) * take.emg + part * moved)

    model = refit(rolled(20, 0.23, 0.37, 0))
    assert len(model.axes) == 2
    assert score_model(model, rolled(5, 0.4, 0.25, 1)).yield_at(0.95) == world.UNITS


def test_a_pose_is_kept_although_static_filters_give_more_units_by_splitting_some(muscle):
    take = record_take(muscle, 8, sweep_deg=50, effort=0.45, effort_swing=0.1, seed=3)
    model = calibrate(blind(take))
    assert model.estimates_pose
    assert score_model(model, take).yield_at(0.95) >= 0.8 * len(model.units)


def test_units_keep_their_ids_from_a_model_with_an_angle(muscle, calibrated):
    take = record_take(muscle, 8, sweep_deg=50, effort=0.45, effort_swing=0.1, seed=1)
    again = calibrate(blind(take), start_from=calibrated)
    before, after = (
        {match.unit: match.true_unit for match in score_model(model, take).matches}
        for model in (calibrated, again)
    )
    kept = before.keys() & after.keys()
    assert (again.estimates_pose, len(kept) >= 0.7 * len(before)) == (True, True)
    assert all(before[unit] == after[unit] for unit in kept)
