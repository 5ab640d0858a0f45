import numpy as np
import pytest

from harmonica_rt import InputError
from harmonica_rt.simulation.anatomy import DISTINCT, REALISTIC
from harmonica_rt.simulation.fibres import Fibres, Pose, skin_potential
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.simulation.take import record_take
from tools.accuracy.realism import hardness


@pytest.fixture(scope="module")
def muscle():
    return Muscle(channels=32, units=6)


def cosine(a, b):
    return np.vdot(a, b) / np.linalg.norm(a) / np.linalg.norm(b)


def test_a_potential_travels_down_the_column_at_the_fibres_speed():
    fibres = Fibres(*(np.array([value]) for value in (4.0, 0.0, -50.0, -150.0, 150.0, 4.0)))
    troughs_ms = skin_potential(fibres, Pose(), columns=1, rows=10).argmin(axis=0) / 2.048
    assert 8.0 / np.polyfit(np.arange(10), troughs_ms, 1)[0] == pytest.approx(4.0, rel=0.05)


def test_the_true_spikes_are_where_the_waveforms_are():
    muscle = Muscle(channels=32, units=1)
    take = record_take(muscle, 4, effort=0.02, snr_db=100)
    assert len(take.true_spikes[0]) > 30
    for spike in take.true_spikes[0][1:-1]:
        waveform = muscle.waveform(0, take.angle[spike])
        assert cosine(take.emg[spike - 16 :][: len(waveform)], waveform) > 0.995


def test_a_seed_repeats_a_take_and_another_changes_it(muscle):
    first = record_take(muscle, 0.5, movement="irregular")
    assert np.array_equal(first.emg, record_take(Muscle(channels=32, units=6), 0.5, movement="irregular").emg)
    other = record_take(muscle, 0.5, movement="irregular", seed=1)
    assert abs(cosine(first.emg, other.emg)) < 0.5
    assert not np.allclose(first.angle, other.angle)


def test_waveforms_change_with_every_degree_of_freedom():
    muscle = Muscle(channels=32, units=2, dofs=3)
    for bend in 65 * np.eye(3):
        assert 0.2 < cosine(muscle.waveform(1, -bend), muscle.waveform(1, bend)) < 0.95
    assert record_take(muscle, 0.2).angle.shape == (410, 3)


@pytest.mark.parametrize(("lag_s", "alike"), [(0.0, True), (0.2, False)])
def test_velocity_matters_only_where_the_tissue_lags(lag_s, alike):
    muscle, ramp = Muscle(channels=32, units=1, tissue_lag_s=lag_s), np.linspace(-6, 6, 201)[:, None]
    rising, falling = (muscle.emg((np.array([100]),), angle) for angle in (ramp, -ramp))
    assert (cosine(rising, falling) > 0.99) == alike


def test_no_two_units_are_near_twins():
    muscle = Muscle(channels=70, units=25)
    shapes = np.array([muscle.waveform(unit, np.zeros(1)).ravel() for unit in range(25)])
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    assert np.triu(shapes @ shapes.T, 1).max() < 0.87


def test_rest_holds_only_noise_at_the_stated_level(muscle):
    take = record_take(muscle, 3, movement="still", rest_s=0.5, snr_db=20)
    spikes = np.concatenate(take.true_spikes)
    assert 1024 <= spikes.min() < spikes.max() <= len(take.emg) - 1024
    assert take.emg[:1000].std() == pytest.approx(0.02, rel=0.03)
    assert take.emg[2048:-2048].std() == pytest.approx(0.2, rel=0.15)


def test_less_effort_recruits_fewer_units_at_lower_rates(muscle):
    weak, strong = (record_take(muscle, 2, movement="still", effort=effort) for effort in (0.1, 0.5))
    assert len(weak.true_spikes[-1]) == 0 < len(strong.true_spikes[-1])
    assert 0 < len(weak.true_spikes[0]) < 0.6 * len(strong.true_spikes[0])


@pytest.mark.parametrize("movement", ["sine", "triangle", "irregular"])
def test_a_movement_spans_its_sweep(movement):
    angle = record_take(Muscle(channels=32, units=1), 3, movement=movement, sweep_deg=30).angle
    assert (angle.min(), angle.max()) == pytest.approx((-30, 30), abs=0.05)


def test_the_muscle_is_the_same_at_any_rate():
    slow, fast = (Muscle(channels=512, units=1, rate_hz=rate_hz) for rate_hz in (2048, 10240))
    assert fast.waveform(0, np.zeros(1))[::5] == pytest.approx(slow.waveform(0, np.zeros(1)), abs=0.01)


@pytest.mark.parametrize("option", [{"seconds": 1e9}, {"seconds": np.nan}, {"rest_s": -1}, {"movement": "x"}])
def test_an_impossible_take_is_refused(muscle, option):
    with pytest.raises(InputError, match="Choose"):
        record_take(muscle, **option)


def test_fatigue_slows_the_potential_by_its_share():
    fibres = Fibres(*(np.array([value]) for value in (4.0, 0.0, -50.0, -150.0, 150.0, 4.0)))
    troughs_ms = skin_potential(fibres, Pose(slowing=0.2), columns=1, rows=10).argmin(axis=0) / 2.048
    assert 8.0 / np.polyfit(np.arange(10), troughs_ms, 1)[0] == pytest.approx(3.2, rel=0.05)


@pytest.mark.parametrize("change", [{"fatigue": 0.15}, {"creep_mm": 4}])
def test_slow_change_begins_at_nothing_and_leaves_the_spikes_alone(muscle, change):
    steady, changing = record_take(muscle, 4, snr_db=100), record_take(muscle, 4, snr_db=100, **change)
    assert all(map(np.array_equal, steady.true_spikes, changing.true_spikes))
    assert cosine(steady.emg[:200], changing.emg[:200]) > 0.995
    assert 0.3 < cosine(steady.emg[-1000:], changing.emg[-1000:]) < 0.97


def test_a_grid_that_is_put_on_again_lies_where_a_crept_one_ends(muscle):
    crept, again = (record_take(muscle, 4, snr_db=100, **{name: 5}) for name in ("creep_mm", "shift_mm"))
    assert cosine(crept.emg[-200:], again.emg[-200:]) > 0.995 > cosine(crept.emg[:200], again.emg[:200])


def test_the_realistic_anatomy_has_what_makes_real_emg_hard():
    muscles = [Muscle(units=30, anatomy=each) for each in (DISTINCT, REALISTIC)]
    plain, hard = (hardness(record_take(each, 2)) for each in muscles)
    assert plain.correlation < 0.94 < 0.96 < hard.correlation
    assert hard.dimensions_db[1] > plain.dimensions_db[1] + 6
    shapes = [muscles[1].waveform(unit, np.zeros(1)) for unit in range(30)]
    nearest = [max(cosine(shape, other) for other in shapes if other is not shape) for shape in shapes]
    assert np.median(nearest) > 0.9


def test_shared_noise_leaves_the_stated_level():
    rest = record_take(Muscle(channels=32, units=1, anatomy=REALISTIC), 2, effort=0, snr_db=20).emg
    assert rest.std() == pytest.approx(0.02, rel=0.05)
    assert np.corrcoef(rest[:, 0], rest[:, -1])[0, 1] == pytest.approx(0.9, abs=0.02)
