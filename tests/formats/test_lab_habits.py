"""The habits of labs' programs and devices that could misplace, or lose, an angle."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harmonica_rt import InputError, load_recording
from tests.support import motion_labs as labs
from tests.support import writers
from tests.support.motion_labs import angle_signal, emg_signal, true_angle

EMG, ANGLE = emg_signal(seconds=0.5), angle_signal(seconds=0.5)


def assert_aligned(recording, within=0.01):
    times_s = (recording.first_sample + np.arange(len(recording.emg))) / recording.rate_hz
    assert np.nanmax(np.abs(recording.angle[:, 0] - true_angle(times_s))) < within


def beside_emg(folder, above, columns, **options):
    path = labs.lines(folder / "a.csv", above, columns)
    return load_recording(labs.plain_emg(folder, EMG), angle_file=path, **options)


@pytest.mark.parametrize("seed", range(4))
def test_a_few_long_chunks_with_much_jitter_lose_nothing(tmp_path, seed):
    emg = emg_signal(seconds=4)
    emg = emg._replace(delays_s=np.random.default_rng(seed).uniform(0, 0.02, 16)[emg.rows // 512])
    recording = load_recording(labs.lab_recorder(tmp_path, emg, ANGLE)[0], angle="none")
    assert_array_equal(recording.emg, emg.values)


@pytest.mark.parametrize(("strays", "by_s"), [([0], -0.8), ([1], -1), (range(100, 164), -0.1), ([3999], 0.7)])
def test_stamps_that_stray_a_little_at_either_end_invent_no_loss(tmp_path, strays, by_s):
    emg = emg_signal()
    emg = emg._replace(delays_s=by_s * np.isin(emg.rows, strays))
    recording = load_recording(labs.lab_recorder(tmp_path, emg, angle_signal(seconds=3))[0])
    assert_array_equal(recording.emg, emg.values)
    assert_aligned(recording)


def test_a_step_of_the_stamps_that_the_counter_denies_is_refused_beside_an_angle(tmp_path):
    emg = emg_signal(seconds=5)
    values = np.column_stack([emg.values, emg.rows])
    path, _ = labs.lab_recorder(
        tmp_path, emg._replace(values=values, delays_s=3.0 * (emg.rows >= 4000)), angle_signal(seconds=8)
    )
    with pytest.raises(InputError, match=r"ahead by 3 s at 2\.0000 s, but its counter does not.*--end 2"):
        load_recording(path)
    assert_aligned(load_recording(path, end=2))
    assert_array_equal(load_recording(path, angle="none").emg, emg.values)


@pytest.mark.parametrize(("exporters", "per_row"), [("Sample", 1), ("time", 1 / 2000)])
def test_a_devices_counter_wins_over_an_exporters_even_rows(tmp_path, exporters, per_row):
    emg = emg_signal(seconds=3.5, lost=range(600, 6400))
    columns = [np.arange(len(emg.rows)) * per_row, *emg.values.T, emg.rows]
    path = labs.lines(tmp_path / "e.csv", ["fs=2000", f"{exporters},e1,e2,e3,e4,Counter"], columns)
    recording = load_recording(path, **labs.opensim(tmp_path, EMG, angle_signal(seconds=4))[1])
    assert_array_equal(np.flatnonzero(np.isfinite(recording.emg[:, 0])), emg.rows)
    assert_aligned(recording)


@pytest.mark.parametrize("top", ["fs=2048\nt,a,b,c,d,Counter", "t (ms),a,b,c,d,Counter"])
def test_a_counter_places_slight_losses_among_whole_milliseconds(tmp_path, top):
    emg = emg_signal(2048, 4, lost=range(300, 8000, 200))
    columns = [np.round(1000 * emg.times_s), *emg.values.T, emg.rows]
    recording = load_recording(labs.lines(tmp_path / "a.csv", [top], columns))
    assert recording.rate_hz == 2048
    assert_array_equal(np.flatnonzero(np.isfinite(recording.emg[:, 0])), emg.rows)


def test_a_stream_that_repeats_values_does_not_send_on_change(tmp_path):
    angle = angle_signal(seconds=4, lost=range(63, 312))  # from one peak to the next
    path, _ = labs.lab_recorder(tmp_path, emg_signal(seconds=4), angle._replace(values=angle.values.round(1)))
    assert np.isnan(load_recording(path).angle[1300:6200]).all()


def test_a_solvers_uneven_steps_are_not_evened_out(tmp_path):
    times_s = np.cumsum(np.random.default_rng(1).choice([1e-5, 1e-4, 0.001, 0.005, 0.02], 200))
    assert_aligned(beside_emg(tmp_path, ["time,angle"], [times_s, true_angle(times_s)]), 0.02)


@pytest.mark.parametrize("timed", [True, False])
def test_a_title_with_a_key_in_each_row_gives_the_rate_labels_and_units(tmp_path, timed):
    recording = load_recording(labs.lab_chart(tmp_path, EMG, None, timed)[0])
    assert_array_equal(recording.emg, EMG.values)
    assert (recording.rate_hz, recording.labels[0], recording.emg_unit) == (2000, "TA 0", "mV")
    assert_aligned(recording)


def test_a_delimiter_at_the_end_of_each_row_does_not_shift_the_keyed_labels(tmp_path):
    path, _ = labs.lab_chart(tmp_path, EMG, None)
    path.write_text(path.read_text().replace("\n", "\t\n"))
    assert_array_equal(load_recording(path).emg, EMG.values)


def test_each_block_of_a_chart_is_a_table(tmp_path):
    path, _ = labs.lab_chart(tmp_path, EMG, None, blocks=2)
    assert_array_equal(load_recording(path, channels="table 2", angle="table 2:Knee").emg, EMG.values)


ROWS = np.column_stack([EMG.times_s, EMG.values[:, :2], true_angle(EMG.times_s)]).round(6).tolist()
TOPS = {  # and what ends the first sample's row
    "events beside the rates": (
        "EMG 1 Time Series (s),EMG 1 (mV),EMG 2 (mV),Knee (deg)\n,2000 Hz,2000 Hz,2000 Hz,,Type,Name,Time",
        ",,General,E1,0.25",
    ),
    "keys above the heading": (
        "CHANNEL_NAMES,a,b,Knee\nCHANNEL_UNITS,uV,uV,deg\nCHANNEL_GAIN,1,1,1\nTIME,a,b,Knee",
        "",
    ),
    "units after commas": ('"Time,s","a,uV","b,uV","Knee,deg"', ""),
    "underlined": ("TIME,a,b,POSITION\ns,uV,uV,Grad\n----,----,----,----", ""),
    "counts of samples": ("sec,a,b,Degrees\n,1000,1000,1000", ""),
}


@pytest.mark.parametrize("layout", TOPS)
def test_what_stands_around_the_headings_is_no_sample(tmp_path, layout):
    top, remark = TOPS[layout]
    rows = [",".join(map(str, row)) for row in ROWS]
    (path := tmp_path / "a.csv").write_text("\n".join([top, rows[0] + remark, *rows[1:]]))
    recording = load_recording(path)
    assert_array_equal(recording.emg, EMG.values[:, :2])
    assert_aligned(recording)


@pytest.mark.parametrize(
    ("title", "start_s"),
    [
        ("Sample interval: 10 ms", 0),
        ("Sampling period (ms): 1e+001", 0),
        ("10 msec/sample", 0),
        ("Sample rate (kHz): 0.1", 0),
        ("Rest interval: 0.5 s\nUpdate Rate: 100.0Hz\nStart time: 10:11:12", 0),
        ("Sample rate: 100 Hz\nStart time: 200 ms", 0.2),
        ("type,name,begin_time,frequency,units\nsignal,Knee,-0.2,100,deg", -0.2),
    ],
)
def test_a_title_may_state_an_interval_and_a_start(tmp_path, title, start_s):
    values = angle_signal(seconds=1, start_s=start_s).values
    assert_aligned(beside_emg(tmp_path, [title, "angle,torque"], [values, values / 2]))


def test_times_in_an_unknown_long_unit_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"too fast for an angle.*--angle-fs"):
        beside_emg(tmp_path, ["Time (h),angle"], [ANGLE.times_s / 3600, ANGLE.values])


def test_a_word_in_the_first_time_cell_under_the_units_is_named_by_its_line(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,angle\ns,deg\nstart,30\n0.01,31\n0.02,32\n0.03,33\n")
    with pytest.raises(InputError, match=r"Line 3 .*'start'"):
        load_recording(labs.plain_emg(tmp_path, EMG), angle_file=path)


@pytest.mark.parametrize("heading", ["Zeit,Position,Drehmoment", "time,Position (deg),Setpoint (deg)"])
def test_a_position_is_not_passed_over_for_a_column_with_an_unknown_name(tmp_path, heading):
    columns = [ANGLE.times_s, ANGLE.values, ANGLE.values / 2]
    with pytest.raises(InputError, match=r"may be 'table:Position', .*--angle"):
        beside_emg(tmp_path, [heading], columns)
    assert_aligned(beside_emg(tmp_path, ["time,Position,Torque"], columns))


def test_repetitions_need_not_count_from_one(tmp_path):
    with pytest.raises(InputError, match="--angle"):
        beside_emg(tmp_path, ["time,Wdh"], [ANGLE.times_s, 3 + ANGLE.rows // 15])


@pytest.mark.parametrize("write", [labs.vicon, labs.motion_capture])
def test_a_models_output_is_named_from_any_part_on_but_with_its_axis(tmp_path, write):
    path, _ = write(tmp_path, EMG, ANGLE)
    for name in "X", "RKneeAngles:X", "Model:RKneeAngles:X":
        assert_aligned(load_recording(path, angle=name), 0.02)
    with pytest.raises(InputError, match=r"as in 'Model:RKneeAngles:X'"):
        load_recording(path, angle="RKneeAngles")


def test_a_captures_events_may_come_before_its_devices(tmp_path):
    path, _ = labs.vicon(tmp_path, EMG, ANGLE)
    events = "Events\n100\nSubject,Context,Name,Time (s),Description\nS1,Right,Foot Off,0.25,Toe leaves\n\n"
    path.write_text(events + path.read_text())
    recording = load_recording(path, channels="Devices")
    assert_array_equal(recording.emg, EMG.values)
    assert_aligned(recording)


@pytest.mark.parametrize("channels", [None, "TA*", "Ch0,Ch1,Ch2,Ch3"])
def test_channels_in_a_struct_each_are_scaled_and_told_from_a_trigger(tmp_path, channels):
    def channel(title, unit, own, counts, scale=1.0, offset=0.0):
        about = {"title": title, "units": unit, "interval": 1 / own.rate_hz, "times": own.times_s}
        return {**about, "scale": scale, "offset": offset, "values": counts.round().astype("i2")}

    structs = [channel(f"TA{n}", "mV", EMG, counts, 0.5) for n, counts in enumerate(EMG.values.T)]
    structs += [channel("ADC", "V", EMG, 5.0 * (EMG.rows % 400 < 9))]
    structs += [channel("Knee", "deg", ANGLE, 400 * (ANGLE.values - 20), 1 / 400, 20.0)]
    path = writers.mat5(tmp_path / "a.mat", {f"Ch{n}": each for n, each in enumerate(structs)})
    recording = load_recording(path, channels=channels)
    assert_allclose(recording.emg, EMG.values / 2)
    assert_aligned(recording)


@pytest.mark.parametrize("channels", [None, "SIG"])
def test_a_decompositions_pulse_trains_are_not_taken_for_its_grid(tmp_path, channels):
    variables = {"SIG": writers.cell(*EMG.values.T), "IPTs": EMG.values.T[:3] ** 2, "fsamp": 2000.0}
    path = writers.mat5(tmp_path / "a.mat", variables)
    assert_array_equal(load_recording(path, channels=channels).emg, EMG.values)


def test_a_latency_channel_is_known_by_its_name_too(tmp_path):
    path, options = labs.bids(tmp_path, EMG, angle_signal(lost=range(20, 24)), with_latency=True)
    kinds = options["angle_file"].with_name("sub-01_task-a_channels.tsv")
    kinds.write_text(kinds.read_text().replace("when\tLATENCY", "imu_latency\tMISC"))
    assert_aligned(load_recording(path, **options), 0.05)


def test_an_empty_cell_among_lab_charts_units_keeps_its_place(tmp_path):
    above = [
        "Interval=\t0.0005 s",
        "ChannelTitle=\tEMG1\tEMG2\tEMG3\tEMG4\tSpare\tSync\tKnee",
        "Range=" + "\t5.000 mV" * 4 + "\t10.000 V" * 3,
        "UnitName=\t*\t*\t*\t*\t\t*\tdeg",
    ]
    columns = [EMG.times_s, *EMG.values.T, 0 * EMG.rows, 0 * EMG.rows, true_angle(EMG.times_s)]
    assert_aligned(load_recording(labs.lines(tmp_path / "a.txt", above, columns, "\t")))


def test_qualisys_gives_each_channels_rate_and_length_in_its_title(tmp_path):
    rows = {
        "TOT_NO_OF_CHAN": [4], "CHANNEL_NAMES": [f"EMG {n}" for n in range(4)], "CHANNEL_GAIN": [1] * 4,
        "CHANNEL_FREQUENCIES": [2000] * 4, "CHANNEL_SAMPLE_COUNTS": [1000] * 4, "FP_LOCATION": [],
    }  # fmt: skip
    above = ["\t".join(map(str, [key, *cells])) for key, cells in rows.items()]
    recording = load_recording(labs.lines(tmp_path / "a_a.tsv", above, EMG.values.T, "\t"))
    assert_array_equal(recording.emg, EMG.values)
    assert (recording.rate_hz, recording.labels[0]) == (2000, "EMG 0")
    above[3] = above[3].replace("2000", "2,000", 1)
    with pytest.raises(InputError, match="Give it with --fs"):
        load_recording(labs.lines(tmp_path / "a_a.tsv", above, EMG.values.T, "\t"))


def test_a_column_with_the_other_decimal_mark_is_not_dropped_as_text(tmp_path):
    (tmp_path / "a.tsv").write_text("a\tb\tc\n" + "0.25\t-0,51\t0.75\n" * 50)
    with pytest.raises(InputError, match="column b, with another decimal mark"):
        load_recording(tmp_path / "a.tsv", fs=2048)


def test_a_heading_between_spaces_keeps_its_bracket(tmp_path):
    above = [
        "Biodex",
        "",
        "TIME  TORQUE  POSITION  POS (ANAT)  VELOCITY",
        "mSec  N-M  Degrees  Degrees  DEG/SEC",
    ]
    columns = [1000 * ANGLE.times_s, ANGLE.values / 2, 90 - ANGLE.values, ANGLE.values, 60 + ANGLE.rows % 2]
    chair = labs.lines(tmp_path / "chair.txt", above, columns, "  ")
    assert_aligned(load_recording(labs.plain_emg(tmp_path, EMG), angle_file=chair, angle="POS (ANAT)"))
