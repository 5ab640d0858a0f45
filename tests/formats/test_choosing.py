"""Which columns are the EMG and the angle, and at what rate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harmonica_rt import InputError, load_recording
from tests.support import writers

EMG, ANGLE = writers.counts(), writers.sweep()
TIMES = np.arange(len(EMG)) / 2048


def test_unlabelled_clocks_triggers_spikes_and_forces_are_not_taken_for_emg(tmp_path):
    counter, trigger, spikes = np.arange(1024) % 256, 5.0 * (TIMES > 0.3), np.arange(1024) % 150 == 7
    data = np.column_stack([TIMES, EMG[:, :3], counter, EMG[:, 3:], trigger, ANGLE + EMG[:, 0] / 100, spikes])
    recording = load_recording(writers.npz(tmp_path / "a.npz", data=data, fs=2048))
    assert_array_equal(recording.emg, EMG)
    assert "The EMG is 'data:1-3,5-7'." in recording.notes


@pytest.mark.parametrize("offset", [5_650_000, -40_000])
@pytest.mark.parametrize("is_last_dead", [False, True])
def test_a_probes_unlabelled_accessories_are_left_out_but_a_dead_electrode_is_not(
    tmp_path, offset, is_last_dead
):
    emg = EMG * [1, 1, 1, 1, 1, not is_last_dead]
    still = np.tile([15366, -371, 368, -5662, 0], (1024, 1))
    for tail in [offset + writers.counts(1024, 2, seed=1), still], [still], []:
        table = np.column_stack([emg, *tail, np.arange(1024)])
        assert_array_equal(load_recording(writers.npz(tmp_path / "a.npz", x=table, fs=2048)).emg, emg)


def test_failed_electrodes_keep_their_place_in_a_session(tmp_path):
    emg = EMG.copy()
    emg[:, 1], emg[:, 2], emg[:, 3] = 0, np.sign(EMG[:, 2]), np.nan
    emg[300:, 5] = 32767
    path = writers.hdf5(tmp_path / "a.h5", {"emg": emg}, {"fs": 2048})
    assert_array_equal(load_recording(path).emg, emg)


def test_a_lone_label_among_numbered_electrodes_is_left_out(tmp_path):
    path = writers.table(tmp_path / "a.csv", {**writers.numbered(EMG), "Griff": EMG[::-1, 0]})
    assert_array_equal(load_recording(path, fs=2048).emg, EMG)


@pytest.fixture
def trials(tmp_path):
    arrays = {"one/emg": EMG, "one/angle": ANGLE, "two/emg": -EMG, "two/angle": -ANGLE}
    return writers.hdf5(tmp_path / "trials.h5", arrays, {"one/fs": 2048, "two/fs": 2000})


def test_several_candidates_are_listed_with_the_option_that_chooses(trials):
    with pytest.raises(InputError, match=r"'one/emg' \(1024 x 6 at 2048 Hz\), 'two/emg'.*--channels"):
        load_recording(trials)
    with pytest.raises(InputError, match=r"'one/angle', 'two/angle'.*--angle"):
        load_recording(trials, channels="two/emg")
    recording = load_recording(trials, channels="two/emg:4,0-1", angle="two/angle")
    assert_array_equal(recording.emg, -EMG[:, [4, 0, 1]])
    assert_array_equal(recording.angle[:, 0], -ANGLE)
    assert recording.rate_hz == 2000


def test_grids_in_separate_arrays_can_be_joined(tmp_path):
    path = writers.npz(tmp_path / "a.npz", grid2=EMG[:, :3], grid10=EMG[:, 3:], fs=2048)
    assert_array_equal(load_recording(path, channels="grid*").emg, EMG)


def test_a_column_that_is_named_as_the_angle_leaves_the_emg(tmp_path):
    path = writers.npz(tmp_path / "a.npz", emg=EMG, fs=2048)
    recording = load_recording(path, angle="5,0")
    assert_array_equal(recording.emg, EMG[:, 1:5])
    assert_array_equal(recording.angle, EMG[:, [5, 0]])
    with pytest.raises(InputError, match="limit is 3"):
        load_recording(path, angle="0-3")


def test_columns_can_be_named_against_their_labels_and_with_their_units(tmp_path):
    path = writers.table(tmp_path / "a.csv", {**writers.numbered(EMG, "AUX "), "Elbow (mV)": ANGLE})
    recording = load_recording(path, fs=2048, channels="0-5", angle="Elbow (mV)")
    assert_array_equal(np.hstack([recording.emg, recording.angle]), np.column_stack([EMG, ANGLE]))


@pytest.mark.parametrize(("stored", "read"), [((20, 70), (20, 70)), ((70, 900), (900, 70))])
def test_the_longer_axis_is_time_unless_the_emg_is_a_mere_scrap(tmp_path, stored, read):
    path = writers.hdf5(tmp_path / "a.h5", {"emg": writers.counts(*stored)}, {"fs": 2048, "rate": 12})
    assert load_recording(path).emg.shape == read


def test_channels_in_other_units_are_brought_to_the_first(tmp_path):
    path = writers.table(tmp_path / "a.csv", {"a [mV]": EMG[:, 0] / 1000, "b [µV]": EMG[:, 1]})
    recording = load_recording(path, fs=2048)
    assert_allclose(recording.emg, EMG[:, :2] / 1000, rtol=1e-6)
    assert recording.emg_unit == "mV"


@pytest.mark.parametrize(
    "more", [{}, {"fs": 2048, "sampling_rate": 2000}, {"fs": 0}, {"fs": np.nan}, {"time": 1000 * TIMES}]
)
def test_a_rate_is_never_guessed(tmp_path, more):
    path = writers.npz(tmp_path / "a.npz", emg=EMG, **more)
    with pytest.raises(InputError, match="--fs"):
        load_recording(path)
    assert load_recording(path, fs=4000).rate_hz == 4000


def test_an_angle_of_another_length_needs_a_rate_of_its_own(tmp_path):
    arrays = {"emg": EMG, "fs": 2048, "angle": ANGLE[::8]}
    with pytest.raises(InputError, match="no rate or times of its own"):
        load_recording(writers.npz(tmp_path / "a.npz", **arrays))
    recording = load_recording(writers.npz(tmp_path / "b.npz", **arrays, angle_fs=256))
    assert_allclose(recording.angle[:-8, 0], ANGLE[:-8], atol=1)


@pytest.mark.parametrize("first_s", [0, 7])
def test_a_slower_angle_comes_from_a_second_file(tmp_path, first_s):
    emg = writers.table(tmp_path / "emg.csv", {"t": 7 + TIMES, **writers.numbered(EMG)})
    angle = writers.table(tmp_path / "robot.csv", {"time": first_s + TIMES[::16], "q": ANGLE[::16]}, ";", ",")
    assert_allclose(load_recording(emg, angle_file=angle).angle[:-16, 0], ANGLE[:-16], atol=1)


def test_times_that_lie_within_an_untimed_emg_count_from_its_start(tmp_path):
    angle = writers.table(tmp_path / "robot.csv", {"time": TIMES[512::16], "angle": ANGLE[512::16]})
    recording = load_recording(writers.npz(tmp_path / "a.npz", emg=EMG, fs=2048), angle_file=angle)
    assert recording.first_sample == 512
    assert_allclose(recording.angle[:-16, 0], ANGLE[512:-16], atol=1)


def test_an_angle_from_another_take_is_refused(tmp_path):
    emg = writers.table(tmp_path / "emg.csv", {"t": 7 + TIMES, **writers.numbered(EMG)})
    angle = writers.table(tmp_path / "robot.csv", {"time": 90 + TIMES[::16], "angle": ANGLE[::16]})
    with pytest.raises(InputError, match="do not overlap"):
        load_recording(emg, angle_file=angle)


@pytest.mark.parametrize(("start", "end"), [(1, None), (0.3, 0.2), (-1, None), (np.nan, None), (0, np.nan)])
def test_a_stretch_with_no_samples_is_refused(tmp_path, start, end):
    with pytest.raises(InputError, match=r"0 to 0\.5 s"):
        load_recording(writers.npz(tmp_path / "a.npz", emg=EMG, fs=2048), start=start, end=end)


def test_the_benchmark_gives_its_true_spikes_within_the_stretch(tmp_path):
    spikes = {"spike_mu_10": [300, 900], "spike_mu_2": [5, 400], "muap_angle_labels": np.arange(9)}
    path = writers.npz(tmp_path / "a.npz", emg=EMG.T, fs=2048, angle_profile=ANGLE, **spikes)
    assert [train.tolist() for train in load_recording(path, start=0.125).true_spikes] == [[144], [44, 644]]


def test_pickled_members_are_never_opened(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "opened").touch, ()

    path = writers.npz(tmp_path / "a.npz", emg=EMG, fs=2048, labels=np.array([Marker()] * 6))
    assert "labels" in load_recording(path).notes[0]
    assert not (tmp_path / "opened").exists()
