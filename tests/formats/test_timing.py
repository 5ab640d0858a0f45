"""Timestamps: gaps, jitter, and streams on their own clocks."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from harmonica_rt import InputError, load_recording
from harmonica_rt.timing.clock import stamped_clock
from tests.support import writers
from tests.support.writers import stream

EMG = writers.counts(4096)
TIMES = 1000 + np.arange(len(EMG)) / 2048
AMPLIFIER = stream("Amp", EMG, TIMES, kind="EMG")


@given(
    rate_hz=st.sampled_from([2000, 2048, 2222, 10240]),
    gaps=st.dictionaries(st.integers(1, 7999), st.integers(1, 5000), max_size=4),
)
def test_exact_times_give_the_rate_and_every_lost_sample(rate_hz, gaps):
    lost = np.zeros(8000, int)
    lost[list(gaps)] = list(gaps.values())
    rows = np.arange(8000) + np.cumsum(lost)
    found = stamped_clock(12345.678 + rows / rate_hz)
    assert_array_equal(found.rows_of(np.arange(8000)), rows)
    assert found.rate_hz == rate_hz


@given(
    chunk=st.sampled_from([1, 8, 32]),
    seed=st.integers(0, 99),
    bunched=st.booleans(),
    lost=st.sampled_from([0, 416]),
)
def test_late_delivery_is_no_gap_but_a_loss_amid_it_is(chunk, seed, bunched, lost):
    rows = np.arange(16384) + lost * (np.arange(16384) >= 12000)
    stamped = (rows // chunk * chunk + chunk - 1) if bunched else rows
    delays = np.repeat(np.random.default_rng(seed).exponential(0.001, 16384 // chunk), chunk)
    stall = np.where((rows >= 3008) & (rows < 3600), (3600 - rows) / 2048, 0)
    found = stamped_clock(stamped / 2048.2 + delays + stall)
    assert np.abs(found.rows_of(np.arange(len(rows))) - rows).max() <= (2 if lost else 0)


@pytest.mark.parametrize("decimals", [3, 4, 6])
def test_rounded_times_give_the_exact_rate(decimals):
    found = stamped_clock(np.round(np.arange(4096) / 2048, decimals))
    assert (found.rate_hz, found.length) == (2048, 4096)


@pytest.mark.parametrize(
    ("rate_hz", "fs", "share"), [(1000, 1000, 0.04), (1000, None, 0.1), (2048, 2048, 0.01), (500, None, 0.02)]
)
def test_rows_that_are_missing_here_and_there_are_gaps(tmp_path, rate_hz, fs, share):
    rows = np.flatnonzero(np.random.default_rng(rate_hz).random(4000) > share)
    emg, rows = writers.counts(len(rows), 3), rows - rows[0]
    columns = {"time (ms)": (1000 * rows / rate_hz).round(3), **writers.numbered(emg)}
    recording = load_recording(writers.table(tmp_path / "a.txt", columns, "\t"), fs=fs)
    assert (recording.rate_hz, len(recording.emg)) == (rate_hz, rows[-1] + 1)
    assert np.array_equal(recording.emg[rows], emg)
    assert f"{rows[-1] + 1 - len(rows)} lost samples" in " ".join(recording.notes)


def test_a_given_rate_that_even_times_contradict_gets_a_note(tmp_path):
    columns = {"time (ms)": (np.arange(4000) / 0.95).round(), **writers.numbered(writers.counts(4000, 3))}
    recording = load_recording(writers.table(tmp_path / "a.csv", columns), fs=1000)
    assert len(recording.emg) == 4000
    assert "given 1000 Hz, but its times give 950 Hz" in " ".join(recording.notes)


def test_a_dropout_in_an_xdf_stays_a_gap(tmp_path):
    kept = np.r_[:1000, 1410:4096]
    angle = stream("Wrist angle", TIMES[::20] - 1000, TIMES[::20], rate=100)
    recording = load_recording(writers.xdf(tmp_path / "a.xdf", stream("EMG", EMG[kept], TIMES[kept]), angle))
    assert np.isnan(recording.emg[1000:1410]).all()
    assert_array_equal(recording.emg[kept], EMG[kept])
    assert_allclose(recording.angle[:4080, 0], TIMES[:4080] - 1000, atol=1e-5)
    assert any("410 lost samples" in note for note in recording.notes)


def test_an_angle_that_is_sent_only_on_change_is_held_between_changes(tmp_path):
    times = 1000 + np.r_[0:0.2:0.01, 1.2:1.4:0.01]
    angle = stream("angle", np.arange(len(times)), times, rate=1000)
    recording = load_recording(writers.xdf(tmp_path / "a.xdf", AMPLIFIER, angle))
    assert len(recording.emg) == len(EMG)
    assert_allclose(recording.angle[[205, 1024, 2400, 2560, 4095], 0], [10, 19, 19, 25, 39], atol=0.02)


def test_an_angle_that_starts_late_and_ends_early_leaves_the_overlap(tmp_path):
    angle = stream("angle", TIMES[1024:3073:16] - 1000, TIMES[1024:3073:16], rate=128)
    recording = load_recording(writers.xdf(tmp_path / "a.xdf", AMPLIFIER, angle))
    assert abs(recording.first_sample - 1024) <= 1
    assert recording.duration_s == pytest.approx(1, abs=0.002)
    assert recording.angle[0, 0] == pytest.approx(0.5, abs=0.001)


def test_empty_and_one_sample_streams_are_left_out_with_a_note(tmp_path):
    others = stream("EMG 2", np.empty((0, 8)), []), stream("angle", [5], [1000.5])
    recording = load_recording(writers.xdf(tmp_path / "a.xdf", *others, AMPLIFIER))
    assert_array_equal(recording.emg, EMG)
    assert recording.angle is None
    assert sum("left out" in note for note in recording.notes) == 2


def test_an_xdf_that_is_cut_within_a_chunk_gives_the_whole_chunks(tmp_path):
    path = writers.xdf(tmp_path / "a.xdf", AMPLIFIER)
    path.write_bytes(path.read_bytes()[:-7])
    recording = load_recording(path)
    assert_array_equal(recording.emg, EMG[:-128])
    assert "cut short" in recording.notes[0]


def test_streams_of_one_name_are_told_apart(tmp_path):
    path = writers.xdf(tmp_path / "a.xdf", AMPLIFIER, {**AMPLIFIER, "values": -EMG})
    with pytest.raises(InputError, match=r"'Amp#1'.*'Amp#2'.*--channels"):
        load_recording(path)
    assert_array_equal(load_recording(path, channels="Amp#2").emg, -EMG)


@pytest.mark.parametrize(("samples", "kept"), [(3000, 3000), (5000, 4096)])
def test_an_auxiliary_track_of_another_length_gives_the_overlap(tmp_path, samples, kept):
    recording = load_recording(writers.otb_plus(tmp_path / "a.otb+", EMG, writers.sweep(samples), "XY99"))
    assert_array_equal(recording.angle[:, 0], writers.sweep(kept))
    assert recording.emg.shape == (kept, 6)
    assert any("overlap" in note for note in recording.notes)


@pytest.mark.parametrize(("sample", "by_s"), [(0, -0.1), (-1, 2.0), (50, -2.0), (127, -2.0)])
def test_a_stray_stamp_near_an_end_neither_invents_nor_hides_a_loss(tmp_path, sample, by_s):
    kept = np.r_[:1000, 1410:4096]
    times = TIMES[kept] - 997
    times[sample] += by_s
    recording = load_recording(writers.xdf(tmp_path / "a.xdf", stream("EMG", EMG[kept], times)))
    assert_array_equal(np.flatnonzero(np.isfinite(recording.emg[:, 0])), kept)


@pytest.mark.parametrize("rate_hz", [1024, 2048])
@pytest.mark.parametrize("unit", ["ms", "us", "samples"])
def test_times_without_a_unit_give_the_loss_and_the_start_by_the_stated_rate(tmp_path, rate_hz, unit):
    kept = np.r_[:1000, 1410:4096]
    times_s = 5000 + np.arange(4096) / rate_hz
    ticks = times_s[kept] * {"ms": 1e3, "us": 1e6, "samples": rate_hz}[unit]
    arrays = {"emg": EMG[kept], "emg_time": ticks, "angle": times_s[::8] - 5000, "angle_time": times_s[::8]}
    recording = load_recording(writers.hdf5(tmp_path / "a.h5", arrays, {"emg/fs": rate_hz}))
    assert_array_equal(np.flatnonzero(np.isfinite(recording.emg[:, 0])), kept)
    assert_allclose(recording.angle[:, 0], times_s - 5000, atol=1e-4)


def test_an_angles_length_shows_whether_it_lost_what_the_emg_lost(tmp_path):
    kept = np.r_[:1024, 1536:4096]

    def load(rows):
        arrays = {"emg": EMG[kept], "counter": kept, "angle": rows[::16]}
        return load_recording(writers.hdf5(tmp_path / "a.h5", arrays, {"emg/fs": 2048, "angle/fs": 128}))

    for rows in kept, np.arange(4096):
        assert_allclose(load(rows).angle[2000:4000, 0], np.arange(2000, 4000), atol=0.01)
    with pytest.raises(InputError, match="does not say whether the angle"):
        load(np.arange(3840))
