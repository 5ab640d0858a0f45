"""Targets get the clocks, gaps and notes that angles get. Markers are held, and glitches are left out."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harmonica_rt import InputError, load_recording
from harmonica_rt.timing.glitches import glitches
from tests.support import writers

RATE_HZ = 500
TIMES = np.arange(12 * RATE_HZ) / RATE_HZ
EMG = writers.counts(len(TIMES), 4)
ONSETS = np.array([1.001, 3.501, 6.001, 8.251])
CUE = 1.0 * (np.searchsorted(ONSETS, TIMES) % 2)


def force_at(times_s):
    return np.interp(times_s % 6, [0, 1, 2.5, 4, 5, 6], [0, 0, 1, 1, 0, 0])


def beside_emg(folder, values, times_s, **about):
    emg = writers.stream("Amp", EMG, 700 + TIMES, RATE_HZ, "EMG")
    return writers.xdf(folder / "a.xdf", emg, writers.stream("Rig", values, 700 + times_s, **about))


@pytest.mark.parametrize(
    ("values", "about"),
    [
        ([1, 0, 1, 0], {"kind": "Markers", "rate": 0}),
        ([1, 0, 1, 0], {"rate": 0}),
        ([1, 0, 1, 0], {"rate": 100}),
        (["close", "rest", "Close. ", "open"], {"rate": 0}),
    ],
)
def test_markers_are_held_until_the_next(tmp_path, values, about):
    recording = load_recording(beside_emg(tmp_path, values, ONSETS, **about), target="close=Rig")
    assert_array_equal(recording.targets["close"], CUE)
    assert_array_equal(recording.emg, EMG)


def test_one_stream_of_text_gives_several_cues_and_a_wrong_name_lists_its_markers(tmp_path):
    path = beside_emg(tmp_path, ["close", "rest", "close", "open"], ONSETS, rate=0)
    assert_array_equal(load_recording(path, target="close=Rig,open=Rig").targets["open"], ONSETS[3] < TIMES)
    with pytest.raises(InputError, match=r"markers close, open, rest, and none is 'pinch'"):
        load_recording(path, target="pinch=Rig")


def test_a_lone_marker_is_held_to_the_end(tmp_path):
    recording = load_recording(beside_emg(tmp_path, ["go"], ONSETS[:1], rate=0), target="go=Rig")
    assert_array_equal(recording.targets["go"], ONSETS[0] < TIMES)


@pytest.mark.parametrize("is_filled_in", [False, True])
def test_words_in_a_tables_column_are_cues(tmp_path, is_filled_in):
    words = np.where(CUE * is_filled_in, "close", "")
    if not is_filled_in:
        words[np.searchsorted(TIMES, ONSETS)] = ["close", "rest", "close", "open"]
    rows = [f"{t},{a},{b},{word}" for t, (a, b, *_), word in zip(TIMES, EMG, words, strict=True)]
    (tmp_path / "a.csv").write_text("\n".join(["time,ch1,ch2,Gesture", *rows]))
    recording = load_recording(tmp_path / "a.csv", target="close=Gesture")
    assert_array_equal(recording.targets["close"], CUE)
    assert_array_equal(recording.emg, EMG[:, :2])


@pytest.mark.parametrize("count", [2, 4])
def test_markers_in_a_few_rows_of_a_table_are_held(tmp_path, count):
    marks = np.full(len(TIMES), np.nan)
    marks[np.searchsorted(TIMES, ONSETS[:count])] = [1, 0, 1, 0][:count]
    path = writers.table(tmp_path / "a.csv", {"time": TIMES, **writers.numbered(EMG), "Marker": marks})
    expected = np.searchsorted(ONSETS[:count], TIMES) % 2
    assert_array_equal(load_recording(path, target="go=Marker").targets["go"], expected)


@pytest.mark.parametrize(
    ("from_s", "to_s", "note"),
    [(7.8, 12, "covers only 0.000 to 7.7"), (0, 1.7, "covers only 1.7"), (4.2, 4.9, "drops out 1 time")],
)
def test_a_force_is_unknown_where_its_stream_has_no_samples_and_the_emg_is_kept(tmp_path, from_s, to_s, note):
    times_s = TIMES[::5][(TIMES[::5] < from_s) | (TIMES[::5] > to_s)]
    recording = load_recording(beside_emg(tmp_path, force_at(times_s), times_s, rate=100), target="grip=Rig")
    grip, beyond_s = recording.targets["grip"], np.maximum(from_s - TIMES, TIMES - to_s)
    assert np.isnan(grip[beyond_s < 0]).all()
    assert_allclose(grip[beyond_s > 0.02], force_at(TIMES)[beyond_s > 0.02], atol=1e-3)
    assert_array_equal(recording.emg, EMG)
    assert f"The target 'grip' {note}" in " ".join(recording.notes)


@pytest.mark.parametrize("name", ["GripForce", "Torque", "Grip"])
@pytest.mark.parametrize(("every", "late_s"), [(5, 0.0), (1, 0.5)])
def test_a_series_keeps_its_times_whatever_it_is_called(tmp_path, name, every, late_s):
    own_s = TIMES[::every] + late_s
    arrays = {"EMG/data": EMG, "EMG/starting_time": 12.0}
    arrays |= {f"{name}/data": force_at(own_s), f"{name}/timestamps": 12 + own_s}
    about = {"EMG/starting_time/rate": RATE_HZ, f"{name}/timestamps/interval": 1}
    grip = load_recording(writers.hdf5(tmp_path / "a.nwb", arrays, about), target=f"grip={name}").targets
    assert_allclose(grip["grip"][RATE_HZ:], force_at(TIMES)[RATE_HZ:], atol=1e-3)


def test_a_series_keeps_its_start_beside_stamped_emg_of_its_own_length(tmp_path):
    arrays = {"EMG/data": EMG, "EMG/timestamps": 12 + TIMES}
    arrays |= {"Force/data": force_at(TIMES + 0.5), "Force/starting_time": 12.5}
    path = writers.hdf5(tmp_path / "a.nwb", arrays, {"Force/starting_time/rate": RATE_HZ})
    grip = load_recording(path, target="grip=Force").targets["grip"]
    assert_allclose(grip[RATE_HZ:], force_at(TIMES)[RATE_HZ:], atol=1e-3)


def test_a_load_cells_glitches_are_unknown_with_a_note(tmp_path):
    counts = 1e5 * force_at(own_s := np.arange(12 * 80) / 80)
    counts[[3, 200, 201, 555]], counts[700:716] = 2**23 - 1, -9999
    recording = load_recording(beside_emg(tmp_path, counts, own_s, rate=80), target="grip=Rig")
    is_known = np.isfinite(grip := recording.targets["grip"])
    assert is_known.mean() > 0.97
    assert_allclose(grip[is_known], 1e5 * force_at(TIMES)[is_known], atol=1)
    assert "jumps to outliers, as a failing sensor does, 4 time(s)" in " ".join(recording.notes)


def test_a_forces_empty_cells_and_error_codes_in_a_table_are_unknown_with_notes(tmp_path):
    force = 40 * force_at(TIMES)
    force[1000:1250], force[4000:4100] = np.nan, -9999
    path = writers.table(tmp_path / "a.csv", {"time": TIMES, **writers.numbered(EMG), "Force": force})
    recording = load_recording(path, target="Force", start=1)
    assert_allclose(recording.targets["Force"], np.where(force < 0, np.nan, force)[RATE_HZ:], rtol=1e-6)
    assert "has no value 1 time(s), for 0.5 s in all" in " ".join(recording.notes)
    assert "for 0.2 s in all, and is unknown there. The first is at 8.000 s" in " ".join(recording.notes)


def found(values, rate_hz):
    is_found = np.zeros(len(values), bool)
    for run in glitches(values.astype("f4"), np.arange(len(values)) / rate_hz):
        is_found[run] = True
    return is_found


@pytest.mark.parametrize("seed", range(24))
def test_every_glitch_is_found_and_under_5_ms_beside(seed):
    random = np.random.default_rng(seed)
    rate_hz, size = [80, 500, 2048][seed % 3], 10 ** random.uniform(-2, 5) * random.choice([-1, 1])
    times_s = np.arange(18 * rate_hz) / rate_hz
    values = size * (2 + force_at(times_s) + 0.003 * random.standard_normal(len(times_s)))
    is_fault = random.random(len(values)) < 0.01
    values[is_fault] = size * random.choice([-1, 1], is_fault.sum()) * random.uniform(5, 900, is_fault.sum())
    start_s = random.uniform(0, 14)
    is_out = (times_s > start_s) & (times_s < start_s + [0.2, 1, 3, 0.06][seed % 4])
    values[is_out] = [0, -9999 * size][seed // 4 % 2]
    is_found = found(values, rate_hz)
    assert is_found[is_fault | is_out].all()
    assert np.count_nonzero(is_found & ~is_fault & ~is_out) <= 0.005 * rate_hz


SOUND = {
    "ballistic": lambda t: np.exp(-(((t % 2 - 1) / 0.06) ** 2)),
    "a cue on an analog input": lambda t: 1 / (1 + np.exp(-200 * np.sin(t * np.pi + 1) / np.pi)),
    "tremor": lambda t: force_at(t) * (1 + 0.2 * np.sin(2 * np.pi * 9 * t)),
    "one hard push": lambda t: 0.1 * force_at(t) + np.exp(-(((t - 9) / 0.15) ** 2)),
}


@pytest.mark.parametrize("rate_hz", [100, 2000])
@pytest.mark.parametrize("name", SOUND)
def test_what_a_muscle_can_do_is_no_glitch(name, rate_hz):
    times_s = np.arange(20 * rate_hz) / rate_hz
    noise = 0.003 * np.random.default_rng(0).standard_normal(len(times_s))
    assert not found(SOUND[name](times_s) + noise, rate_hz).any()


def test_a_cues_jumps_are_kept_and_only_an_errors_code_is_not():
    levels = np.random.default_rng(0).uniform(0, 100, 24).repeat(RATE_HZ // 2)
    assert not found(levels, RATE_HZ).any()
    assert not found(force_at(TIMES) + 2 * CUE, RATE_HZ).any()
    is_out = np.abs(TIMES - 7) < 0.1
    assert_array_equal(found(np.where(is_out, -9999, CUE), RATE_HZ), is_out)
