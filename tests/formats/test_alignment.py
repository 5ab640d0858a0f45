"""Each signal on its own clock, in the formats of motion labs."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harmonica_rt import InputError, load_recording
from tests.support import motion_labs as labs
from tests.support import writers
from tests.support.cli import run_cli
from tests.support.motion_labs import angle_signal, emg_signal, true_angle

STEEPEST = 25 * 2 * np.pi * 0.4  # degrees per second
EVERYTHING = {"emg_start", "angle_start", "emg_loss", "angle_loss"}
FORMATS = {  # and what each can hold
    "delsys": (labs.delsys, EVERYTHING),
    "delsys untitled": (partial(labs.delsys, titled=False), EVERYTHING),
    "delsys rate row": (labs.delsys_rate_row, set()),
    "opensim": (labs.opensim, {"angle_start", "angle_loss"}),
    "dynamometer": (labs.dynamometer, {"angle_start", "angle_loss"}),
    "two tables": (labs.two_tables, EVERYTHING),
    "vicon": (labs.vicon, EVERYTHING | {"frames"}),
    "c3d": (labs.motion_capture, {"emg_start", "angle_loss", "frames"}),
    "spike2": (labs.spike2, {"emg_start", "angle_start"}),
    "hdf5": (labs.stamped_hdf5, EVERYTHING | {"jitter"}),
    "xdf": (labs.lab_recorder, EVERYTHING | {"jitter"}),
    "bids": (labs.bids, {"emg_start", "angle_start"}),
    "bids latency": (partial(labs.bids, with_latency=True), {"emg_start", "angle_start", "angle_loss"}),
}


def error(recording):
    times_s = (recording.first_sample + np.arange(len(recording.emg))) / recording.rate_hz
    return np.abs(recording.angle[:, 0] - true_angle(times_s))


def random_signals(rng, holds):
    def some_lost(kind, rate_hz):
        first = round(rng.uniform(1.2, 1.6) * rate_hz)
        return range(
            first, first + round(rng.uniform(0.02, 0.5) * rate_hz * (kind in holds) * rng.integers(2))
        )

    emg_hz, angle_hz = (
        int(rng.choice([1000, 2000, 2048, 4096])),
        float(rng.choice([50, 60, 100, 148.1481, 500])),
    )
    if "frames" in holds:
        emg_hz, angle_hz = int(rng.choice([1000, 2000])), float(rng.choice([50, 100, 200]))
    emg_start_s = (1 + rng.uniform(0, 20)) * ("emg_start" in holds)
    start_s = emg_start_s + rng.uniform(-0.8, 0.8) * ("angle_start" in holds)
    if "frames" in holds:
        emg_start_s, start_s = round(emg_start_s, 1), round(start_s, 1)
    emg = emg_signal(emg_hz, 3, emg_start_s, some_lost("emg_loss", emg_hz))
    angle = angle_signal(
        angle_hz, rng.uniform(2.5, 4), start_s, some_lost("angle_loss", angle_hz), emg_start_s
    )
    if "jitter" in holds:
        emg = emg._replace(delays_s=rng.uniform(0, 0.001, 4096)[emg.rows // rng.choice([8, 32, 128])])
        angle = angle._replace(delays_s=rng.uniform(0, 0.3 / angle_hz, len(angle.rows)))
    return emg, angle


@pytest.mark.parametrize("name", FORMATS)
def test_random_rates_starts_jitter_and_losses_are_aligned_within_a_sample_of_the_angle(name, tmp_path):
    write, holds = FORMATS[name]
    for seed in range(6):
        emg, angle = random_signals(np.random.default_rng([seed, len(name)]), holds)
        path, options = write(tmp_path, emg, angle)
        recording = load_recording(path, **options)
        known = np.isfinite(recording.angle[:, 0])
        assert error(recording)[known].max() < STEEPEST / angle.rate_hz, seed
        assert known.sum() > 1.1 * emg.rate_hz, seed
        assert recording.rate_hz == pytest.approx(emg.rate_hz, rel=1e-6), seed
        whole = load_recording(path, angle="none").emg
        assert abs(len(whole) - emg.rows[-1] - 1) <= 2 * ("jitter" in holds), seed
        assert_array_equal(whole[np.isfinite(whole[:, 0])], emg.values)


@pytest.mark.parametrize("seconds", [1, 1.9, 5])
def test_where_the_angles_file_ends_makes_no_difference(tmp_path, seconds):
    path, options = labs.opensim(tmp_path, emg_signal(seconds=3), angle_signal(seconds=seconds, start_s=1.56))
    recording = load_recording(path, **options)
    assert recording.first_sample == 3120
    assert error(recording).max() < 0.01


def test_opensims_radians_stay_radians(tmp_path):
    path, options = labs.opensim(tmp_path, emg_signal(), angle_signal(), in_degrees=False)
    recording = load_recording(path, **options)
    assert (recording.angle_unit, recording.angle[0, 0]) == ("rad", pytest.approx(np.radians(30)))


def test_a_rate_with_an_exponent_is_read_whole(tmp_path):
    path, _ = labs.delsys(tmp_path, emg_signal(1925.926), angle_signal(148.1481))
    recording = load_recording(path)
    assert (recording.rate_hz, recording.emg_unit, recording.angle_unit) == (1925.926, "V", "deg")


def test_a_skip_of_the_devices_counter_is_a_gap(tmp_path):
    emg = emg_signal(lost=range(1500, 1900))
    recording = load_recording(labs.counted_otb(tmp_path, emg, None)[0])
    assert_array_equal(np.flatnonzero(np.isfinite(recording.emg[:, 0])), emg.rows)
    assert_allclose(recording.angle[emg.rows, 0] / 100, true_angle(emg.rows / 2000), atol=0.01)


def test_an_exporters_row_numbers_do_not_hide_a_gap_in_the_times(tmp_path):
    emg = emg_signal(lost=range(1500, 1510))
    columns = {"index": np.arange(len(emg.rows)), "time": emg.times_s, **writers.numbered(emg.values)}
    assert np.isnan(load_recording(writers.table(tmp_path / "a.csv", columns)).emg[1500:1510]).all()


@pytest.mark.parametrize("lost", [range(300, 450), range(38, 88)], ids=["anywhere", "evenly around a peak"])
def test_a_regular_stream_that_drops_out_is_unknown_there(tmp_path, lost):
    path, _ = labs.lab_recorder(tmp_path, emg_signal(seconds=6), angle_signal(seconds=6, lost=lost))
    recording = load_recording(path)
    assert np.isnan(recording.angle[20 * lost.start : 20 * lost.stop]).all()
    assert np.nanmax(error(recording)) < 0.01
    assert any("drops out" in note for note in recording.notes)


def test_a_stream_that_sends_on_change_at_its_stated_rate_keeps_its_value_in_each_rest(tmp_path):
    times_s = np.arange(601) / 100
    values = np.round(np.clip(true_angle(times_s), 10, 50), 1)
    sent = np.flatnonzero(np.diff(values, prepend=0))
    angle = labs.Signal(100, sent, 0.0, values[sent])
    recording = load_recording(labs.lab_recorder(tmp_path, emg_signal(seconds=6), angle)[0])
    assert_allclose(recording.angle[::20, 0], values[:600], atol=0.01)


STRAY_STAMPS = {
    "one far ahead": lambda rows: 2e5 * (rows == 2345),
    "one far behind": lambda rows: -4000.0 * (rows == 2345),
    "a first chunk near 0": lambda rows: -5000.0 * (rows < 59),
    "a last chunk far ahead": lambda rows: 1e4 * (rows > 7950),
    "chunks with jitter": lambda rows: np.random.default_rng(0).uniform(0, 0.003, 99)[rows // 128],
}


@pytest.mark.parametrize("fault", STRAY_STAMPS)
def test_stray_stamps_cost_neither_samples_nor_the_alignment(tmp_path, fault):
    emg, angle = emg_signal(seconds=4), angle_signal(seconds=5, start_s=-0.5)
    emg = emg._replace(delays_s=STRAY_STAMPS[fault](emg.rows))
    angle = angle._replace(delays_s=1e4 * (angle.rows == 222))
    recording = load_recording(labs.lab_recorder(tmp_path, emg, angle)[0])
    assert_array_equal(recording.emg, emg.values)
    assert error(recording).max() < 0.1


def test_clocks_that_are_far_apart_are_named_with_the_offset_that_joins_them(tmp_path):
    path, _ = labs.lab_recorder(tmp_path, emg_signal(), angle_signal()._replace(delays_s=1.6e9))
    with pytest.raises(InputError, match=r"runs from 1600000000 .*--angle-offset.*\(-1600000000\.0000 "):
        load_recording(path)
    assert error(load_recording(path, angle_offset=-1.6e9)).max() < 0.01


@pytest.mark.parametrize("step_s", [2e5, -3])
def test_a_jump_of_the_emgs_stamps_is_named_with_a_way_on(tmp_path, step_s):
    emg = emg_signal(seconds=5)
    path, _ = labs.lab_recorder(
        tmp_path, emg._replace(delays_s=step_s * (emg.rows >= 4000)), angle_signal(seconds=5)
    )
    with pytest.raises(InputError, match=rf"jump \w+ by {abs(step_s):g} s at 2\.0.*--end 2 or --start 2"):
        load_recording(path)
    assert error(load_recording(path, end=2)).max() < 0.01


@pytest.mark.parametrize(("unit", "turn"), [("deg", 360), ("", 360), ("rad", 2 * np.pi)])
@pytest.mark.parametrize(("middle", "lowest"), [(10, 0), (170, -180)])
def test_an_angle_that_wraps_is_unwrapped(tmp_path, unit, turn, middle, lowest):
    angle = angle_signal(seconds=3, start_s=-1)
    wrapped = ((angle.values - 30 + middle - lowest) % 360 + lowest) * turn / 360
    path = writers.table(tmp_path / "a.csv", {"time": angle.times_s, f"angle [{unit}]": wrapped})
    recording = load_recording(labs.plain_emg(tmp_path, emg_signal()), angle_file=path)
    expected = true_angle(np.arange(4000) / 2000) - 30 + middle
    assert_allclose(recording.angle[:, 0] * 360 / turn, expected, atol=0.01)
    assert any("unwrapped" in note for note in recording.notes)


@pytest.mark.parametrize("label", ["Repetition", "q"])
def test_a_column_that_counts_repetitions_is_never_the_angle(tmp_path, label):
    angle = angle_signal()
    path = writers.table(tmp_path / "a.csv", {"time": angle.times_s, label: 1 + angle.rows // 80})
    with pytest.raises(InputError, match="--angle"):
        load_recording(labs.plain_emg(tmp_path, emg_signal()), angle_file=path)


def test_an_angle_in_every_twentieth_row_of_the_emgs_table_is_filled_in(tmp_path):
    emg = emg_signal()
    angle = np.where(emg.rows % 20, np.nan, true_angle(emg.times_s))
    path = writers.table(
        tmp_path / "a.csv", {"time": emg.times_s, **writers.numbered(emg.values), "angle": angle}
    )
    assert error(load_recording(path)).max() < STEEPEST / 1000


DOUBTFUL = {  # an angle's times and title, and what settles it
    "no rate": (None, "", {"angle_fs": 100}),
    "times in ms": (10 * np.arange(201), "", {"angle_fs": 100}),
    "two rates": (np.arange(201) / 50, "fs=100\n", {"angle_fs": 100}),
    "times restart": (np.arange(201) % 90 / 100, "", {"angle_fs": 100}),
    "another clock": (900 + np.arange(201) / 100, "", {"angle_offset": -900}),
}


@pytest.mark.parametrize("doubt", DOUBTFUL)
def test_what_would_be_a_guess_is_refused_with_the_option_that_settles_it(tmp_path, doubt):
    times, title, settled = DOUBTFUL[doubt]
    emg, option = labs.plain_emg(tmp_path, emg_signal()), "--" + min(settled).replace("_", "-")
    columns = {} if times is None else {"time": times}
    path = writers.table(tmp_path / "a.csv", {**columns, "angle": angle_signal().values}, above=title)
    with pytest.raises(InputError, match=option):
        load_recording(emg, angle_file=path)
    assert error(load_recording(emg, angle_file=path, **settled)).max() < 0.01


def test_a_second_file_from_0_beside_cropped_emg_may_mean_two_things(tmp_path):
    path, options = labs.two_tables(tmp_path, emg_signal(start_s=2), angle_signal(seconds=5, emg_start_s=2))
    with pytest.raises(InputError, match=r"--angle-offset 0 .* --angle-offset -2\.0"):
        load_recording(path, **options)
    assert error(load_recording(path, **options, angle_offset=-2)).max() < 0.01


def test_a_rate_that_the_times_contradict_is_refused(tmp_path):
    emg = emg_signal()
    columns = {"time": emg.times_s, **writers.numbered(emg.values)}
    with pytest.raises(InputError, match=r"2048 Hz, but its times give 2000 Hz.*--fs"):
        load_recording(writers.table(tmp_path / "a.csv", columns, above="fs: 2048\n"))


def test_the_offset_moves_a_sessions_angle_too(tmp_path):
    emg = emg_signal()
    path = writers.hdf5(
        tmp_path / "a.h5", {"emg": emg.values, "angle": true_angle(emg.times_s + 0.6)}, {"fs": 2000}
    )
    assert error(load_recording(path, angle_offset=0.6)).max() < 0.01
    assert "2800 samples (1.4 s) from sample 1200" in run_cli("info", path, "--angle-offset", 0.6).stdout


def test_a_word_in_the_first_time_cell_is_named_by_its_line(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,angle\nstart,30\n0.01,31\n0.02,32\n0.03,33\n")
    with pytest.raises(InputError, match=r"Line 2 .*'start'"):
        load_recording(labs.plain_emg(tmp_path, emg_signal()), angle_file=path)


EMG, ANGLE = emg_signal(), angle_signal(start_s=0.3)
PADDED = [np.pad(each, (0, 3799)) for each in (ANGLE.times_s, ANGLE.values)]
TABLES = {  # a heading, and its columns
    "padded with zeros": ("X [s],EMG 1,EMG 2,X [s],Gonio", [EMG.times_s, *EMG.values.T[:2], *PADDED]),
    "named after signals": (
        "t_emg,t_angle,emg1,emg2,angle",
        [EMG.times_s, ANGLE.times_s, *EMG.values.T[:2], ANGLE.values],
    ),
    "after their signals": (
        "emg1,emg2,time,knee (deg),mSec",
        [*EMG.values.T[:2], EMG.times_s, ANGLE.values, 1000 * ANGLE.times_s],
    ),
}


@pytest.mark.parametrize("layout", TABLES)
def test_each_signal_finds_its_own_time_column(tmp_path, layout):
    heading, columns = TABLES[layout]
    recording = load_recording(labs.lines(tmp_path / "a.csv", [heading], columns))
    assert_array_equal(recording.emg, EMG.values[600:, :2])
    assert error(recording).max() < 0.01


def test_a_second_time_column_that_speaks_for_nothing_keeps_its_place(tmp_path):
    path = labs.lines(
        tmp_path / "a.csv", ["time,timestamp,a,b,c,d"], [EMG.times_s, EMG.times_s + 900, *EMG.values.T]
    )
    assert_array_equal(load_recording(path, channels="2-5").emg, EMG.values)


def test_a_short_angle_that_is_pasted_beside_the_emg_needs_its_rate(tmp_path):
    columns = [EMG.times_s, *EMG.values.T, angle_signal().values]
    path = labs.lines(tmp_path / "a.csv", ["time,ch1,ch2,ch3,ch4,angle"], columns)
    with pytest.raises(InputError, match="--angle-fs"):
        load_recording(path)
    assert error(load_recording(path, angle_fs=100)).max() < 0.01


def test_an_older_mot_may_have_numbers_and_spaces_in_its_header(tmp_path):
    above = [
        "name a.mot",
        "datacolumns 3",
        "range 0 2",
        "Angles are in degrees.",
        "endheader",
        "time pelvis_tx knee",
    ]
    path = labs.lines(tmp_path / "a.mot", above, [ANGLE.times_s, ANGLE.times_s, ANGLE.values], " ")
    assert error(load_recording(labs.plain_emg(tmp_path, EMG), angle_file=path)).max() < 0.01


def test_an_angle_that_is_sampled_unevenly_keeps_its_own_times(tmp_path):
    times_s = np.cumsum(np.random.default_rng(0).exponential(0.005, 500))
    path = writers.table(tmp_path / "a.csv", {"time": times_s, "angle": true_angle(times_s)})
    assert error(load_recording(labs.plain_emg(tmp_path, EMG), angle_file=path)).max() < 0.05


def test_arrays_may_have_a_start_each_and_a_counter_beside_them(tmp_path):
    emg = emg_signal(lost=range(1500, 1600))
    arrays = {"emg": emg.values, "counter": emg.rows, "angle": ANGLE.values}
    stated = {"emg/fs": 2000, "emg/start": 1.0, "angle/fs": 100, "angle/start": 1.3}
    recording = load_recording(writers.hdf5(tmp_path / "a.h5", arrays, stated))
    assert (recording.first_sample, np.isnan(recording.emg[:, 0]).sum()) == (600, 100)
    assert error(recording).max() < 0.01


def test_the_numbers_of_the_samples_within_a_frame_are_no_counter(tmp_path):
    emg = emg_signal(4000, lost=range(4000, 4100))
    recording = load_recording(labs.vicon(tmp_path, emg, angle_signal())[0])
    assert_array_equal(np.flatnonzero(np.isfinite(recording.emg[:, 0])), emg.rows)
