"""What a file states about its channels, spans and units is used."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from harmonica_rt import Decoder, InputError, load_recording
from harmonica_rt.columns.electrodes import broken_channels
from tests.support import writers

EMG, ANGLE = writers.counts(4000), writers.sweep(4000) // 4
TIMES = np.arange(4000) / 1000
SIGNALS = {**{k: (v, 1000, "uV") for k, v in writers.numbered(EMG).items()}, "Knee": (ANGLE, 1000, "deg")}


def bids(folder, signals=SIGNALS, unit="uV", angle_unit="deg", bad=(), events=()):
    rows = [f"ch{n + 1}\tEMG\t{unit}\t{'bad' if n in bad else 'good'}" for n in range(6)]
    rows = ["name\ttype\tunits\tstatus", *rows, f"Knee\tMISC\t{angle_unit}\tn/a"]
    (folder / "sub-1_task-a_channels.tsv").write_text("\n".join(rows))
    rows = ["onset\tduration\ttrial_type\tchannel", *("\t".join(map(str, each)) for each in events)]
    (folder / "sub-1_task-a_events.tsv").write_text("\n".join(rows))
    return writers.edf(folder / "sub-1_task-a_emg.edf", signals)


def without(values, rows, columns=slice(None)):
    values = values.copy()
    values[rows, columns] = np.nan
    return values


BAD_CHANNELS = {
    "BIDS": lambda folder: bids(folder, bad=(1, 4)),
    "indices": lambda folder: writers.npz(folder / "a.npz", emg=EMG, fs=1000, bad_ch=[4, 1]),
    "from 1": lambda folder: writers.mat5(folder / "a.mat", {"emg": EMG, "fs": 1000, "badChannels": [2, 5]}),
    "labels": lambda folder: writers.npz(folder / "a.npz", x=EMG, fs=1000, names=[*"abcdef"], bads=[*"be"]),
    "masks": lambda folder: writers.mat5(
        folder / "a.mat",
        {"signal": {"data": EMG.T, "fsamp": 1000, "EMGmask": writers.cell([0, 1, 0], [0, 1, 0])}},
    ),
    "masks, and a force after the grids": lambda folder: writers.mat5(
        folder / "a.mat",
        {"data": np.vstack([EMG.T, TIMES**2]), "fsamp": 1000, "EMGmask": writers.cell([0, 1, 0], [0, 1, 0])},
    ),
    "one twice": lambda folder: writers.npz(folder / "a.npz", emg=EMG, fs=1000, bad_ch=[4, 1, 4]),
    "named after the EMG": lambda folder: writers.npz(folder / "a.npz", emg=EMG, fs=1000, emg_bads=[1, 4]),
    "in info": lambda folder: writers.mat5(folder / "a.mat", {"x": EMG, "fs": 1e3, "info": {"bads": [2, 5]}}),
}


@pytest.mark.parametrize("name", BAD_CHANNELS)
def test_bad_channels_keep_their_place_and_calibration_leaves_them_out(tmp_path, name):
    recording = load_recording(BAD_CHANNELS[name](tmp_path))
    assert_array_equal(recording.emg, EMG * [1, 0, 1, 1, 0, 1])
    assert "marks column(s) 1,4" in " ".join(recording.notes)
    assert [bad.channel for bad in broken_channels(recording.emg, np.arange(6), 1000)] == [1, 4]


def test_a_decoder_rebuilds_an_electrode_that_a_later_recording_marks_as_bad(tmp_path, recording, model):
    arrays = {"emg": recording.emg, "angle": recording.angle, "fs": recording.rate_hz, "bad_ch": 9}
    marked, decoder = load_recording(writers.npz(tmp_path / "a.npz", **arrays)), Decoder(model)
    assert decoder.push(marked.emg, marked.angle).trusted.mean() > 0.8
    assert list(decoder.diagnose().bad_channels) == [9]


def test_an_angle_that_is_marked_as_bad_is_unknown(tmp_path):
    path, table = bids(tmp_path), tmp_path / "sub-1_task-a_channels.tsv"
    table.write_text(table.read_text().replace("n/a", "bad"))
    assert np.isnan(load_recording(path).angle).all()


def test_an_event_with_no_time_is_named_by_its_line_and_an_empty_table_has_none(tmp_path):
    with pytest.raises(InputError, match=r"Line 3 .*events.tsv has the onset 'about 2'"):
        load_recording(path := bids(tmp_path, events=[(1, 1, "go"), ("about 2", 1, "BAD")]))
    (tmp_path / "sub-1_task-a_events.tsv").write_text("")
    assert_array_equal(load_recording(path).emg, EMG)


@pytest.mark.parametrize("source", ["events.tsv", "annotations"])
@pytest.mark.parametrize(
    ("text", "channel", "emg_columns", "has_angle"),
    [("BAD_IK", "", [], False), ("bad motion", "", slice(None), False), ("BAD_pop", "ch3", [2], True)],
)
def test_a_bad_span_is_nan_in_what_it_concerns(tmp_path, source, text, channel, emg_columns, has_angle):
    if source == "annotations":
        path = writers.edf(tmp_path / "a.edf", SIGNALS, 1, [(1.2, 0.75, text + (channel and f"@@{channel}"))])
    else:
        path = bids(tmp_path, events=[(1.2, 0.75, text, channel or "n/a")])
    recording, rows = load_recording(path, start=1), slice(200, 950)
    assert_array_equal(recording.emg, without(EMG[1000:], rows, emg_columns))
    assert_array_equal(recording.angle, without(ANGLE[1000:, None], slice(0) if has_angle else rows))
    assert f"{text} for 0.75 s from 1.2 s" in " ".join(recording.notes)


def test_annotations_keep_their_times_in_a_file_that_is_read_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr("harmonica_rt.formats.readers.edf.BLOCK_VALUES", 2000)
    path = writers.edf(tmp_path / "a.edf", SIGNALS, annotations=[(0.3, 0.1, "BAD"), (3.51, 0.2, "BAD")])
    assert_array_equal(load_recording(path).emg, without(EMG, np.r_[300:400, 3510:3710]))


def test_nwbs_invalid_times_are_nan(tmp_path):
    arrays = {"EMG/data": EMG, "EMG/starting_time": 12.0}
    arrays |= {"intervals/invalid_times/start_time": [13.0], "intervals/invalid_times/stop_time": [13.5]}
    path = writers.hdf5(tmp_path / "a.nwb", arrays, {"EMG/starting_time/rate": 1000})
    assert_array_equal(load_recording(path).emg, without(EMG, slice(1000, 1500)))


def test_other_events_are_cues_that_last_as_stated_or_until_the_next(tmp_path):
    events = [(0.5005, 1, "close"), (2.0005, "n/a", "close"), (3.0005, 0, "open"), (3.2, 0, "BAD_boundary")]
    targets = load_recording(bids(tmp_path, events=events), target="close=events,open=events").targets
    assert_array_equal(targets["close"], np.searchsorted([0.5005, 1.5005, 2.0005, 3.0005], TIMES) % 2)
    assert_array_equal(targets["open"], TIMES > 3.0005)


def test_a_cue_lasts_as_stated_though_others_come_with_it_or_within_it(tmp_path):
    events = [(0.5005, 2, "close"), (0.5005, 0, "trial"), (1.0005, 0.1, "beep"), (2.0005, 1, "turn")]
    targets = load_recording(bids(tmp_path, events=events), target="close=events,turn=events").targets
    assert_array_equal(targets["close"], np.searchsorted([0.5005, 2.5005], TIMES) % 2)
    assert_array_equal(targets["turn"], np.searchsorted([2.0005, 3.0005], TIMES) % 2)


@pytest.mark.parametrize(
    ("size", "own", "stated", "true"),
    [(1, "uV", "V", "uV"), (1, "uV", "mV", "uV"), (1, "V", "uV", "uV"), (0.001, "uV", "mV", "mV")],
)
def test_of_two_units_the_one_that_the_samples_bear_out_is_taken(tmp_path, size, own, stated, true):
    signals = SIGNALS | {k: (v * size, 1000, own) for k, v in writers.numbered(EMG).items()}
    recording = load_recording(bids(tmp_path, signals, stated, "rad"))
    assert (recording.emg_unit, recording.angle_unit) == (true, "deg")
    assert f"says {stated}. The samples bear out {true}." in " ".join(recording.notes)
