"""What the filters are made to follow. Given spikes keep these quick: no unit has to be found."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from harmonica_calibrate import Settings, calibrate
from harmonica_rt import Decoder
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.simulation.take import record_take
from tests.support.decoding import score_model
from tools.takes.sitting import Script, record_script


def refit(take, **options):
    return calibrate(take, spikes=take.true_spikes, **options)


def kinds(model):
    return [axis.kind for axis in model.axes]


def test_velocity_is_left_out_where_it_explains_nothing(calibrated):
    assert kinds(calibrated) == ["angle"]


def test_velocity_is_followed_where_the_tissue_lags_behind_the_joint():
    muscle = Muscle(5, channels=32, units=8, tissue_lag_s=0.15)
    model = refit(record_take(muscle, 10))
    assert kinds(model) == ["angle", "velocity"]
    assert score_model(model, record_take(muscle, 5, movement="irregular", seed=1)).yield_at(0.9) >= 4


def test_an_angle_that_explains_nothing_gives_static_units(muscle):
    still = record_take(muscle, 6, movement="still")
    model = refit(replace(still, angle=np.sin(np.arange(len(still.emg)) / 1000)))
    assert {len(unit.output.compensator) for unit in model.units} == {0}


def test_three_degrees_of_freedom_do_better_than_the_first_alone():
    muscle = Muscle(5, channels=32, units=8, dofs=3)
    take, later = record_take(muscle, 20), record_take(muscle, 5, movement="irregular", seed=1)
    model = refit(take)
    first_alone = refit(replace(take, angle=take.angle[:, 0]))
    assert len(model.angle_axes) == 3
    scores = score_model(model, later), score_model(first_alone, replace(later, angle=later.angle[:, 0]))
    assert scores[0].yield_at(0.9) >= 4
    with_all, with_first = (sum(match.agreement.f1 for match in each.matches) for each in scores)
    assert with_all > with_first + 0.8  # a sound unit's worth


@pytest.mark.parametrize("shift", [-15, 30])
def test_given_spikes_may_be_timed_from_any_point_of_the_waveform(sweep, unseen, shift):
    trains = [np.clip(train + shift, 0, len(sweep.emg) - 1) for train in sweep.true_spikes]
    assert score_model(calibrate(sweep, spikes=trains), unseen).yield_at(0.95) >= 8


def test_a_unit_that_two_grids_see_is_published_once(sweep, unseen):
    model = refit(sweep, grids={"even": range(0, 32, 2), "odd": range(1, 32, 2)})
    result = score_model(model, unseen)
    assert result.yield_at(0.9) >= 3
    assert not any(match.duplicate for match in result.matches)
    assert any("duplicate" in each.reason for each in model.evidence.rejections)


def test_angles_that_the_recording_hardly_visits_are_named(sweep):
    emg = sweep.emg.copy()
    emg[np.abs(sweep.angle[:, 0] - 15) < 6] = np.nan
    model = refit(replace(sweep, emg=emg))
    assert any("hardly visits 0 to 30" in warning for warning in model.evidence.warnings)


@pytest.mark.parametrize("bound_ms", [6.0, 10.0])
def test_no_unit_is_reported_later_than_the_bound(sweep, unseen, bound_ms):
    model = calibrate(sweep, Settings(max_delay_ms=bound_ms), spikes=sweep.true_spikes)
    spikes, result = Decoder(model).push(unseen.emg, unseen.angle), score_model(model, unseen)
    assert max(unit.quality.delay_ms for unit in model.units) <= bound_ms
    assert (spikes.emitted_samples - spikes.samples).max() <= bound_ms * 2.048
    # The stated discharge is the waveform's onset, which follows the true one closely.
    assert np.median([match.agreement.shift for match in result.matches]) <= 3
    assert result.yield_at(0.9) >= 5


def test_the_model_states_the_range_of_effort(muscle):
    take = record_script(muscle, Script(((0, 0.15), (4, 0.15), (4.1, 0.5), (8, 0.5)), fastest_hz=None), 0)
    emg = sosfilt(butter(2, (20, 500), "bandpass", fs=2048, output="sos"), take.emg, axis=0)
    held = [emg[1024:8000].std(), emg[8600:].std()]
    assert refit(take).evidence.effort_rms == pytest.approx(held, rel=0.3)
