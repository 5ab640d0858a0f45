import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat
from scipy.signal import find_peaks

from harmonica_rt import InputError, load_recording, save_model
from harmonica_rt.formats.edited_spikes import load_trains
from harmonica_rt.formats.exports.decomposition import Decomposition
from harmonica_rt.formats.session import save_recording
from harmonica_rt.spikes import NO_SPIKES
from tests.support import world, writers


@pytest.fixture
def export(cli, model_file, recording):
    emg = recording.emg.copy()
    emg[-3:] = np.nan
    save_recording(replace(recording, emg=emg), "PARTICIPANT.h5")

    def run(name, *options):
        command = "decode" if name.endswith(".csv") else "export"
        assert cli(command, model_file, "PARTICIPANT.h5", "-o", name, *options).status == 0
        return Path(name)

    return run


def assert_true_train(found, train):
    found = np.asarray(found)
    assert_allclose(found[found > 512], train[train > 512], atol=1)


@pytest.mark.parametrize("units", [[0, 1, 2, 3], [2]])
def test_openhdemg_gets_every_key_with_the_sources_peaking_on_the_spikes(export, recording, units):
    excluded = ",".join(str(unit) for unit in range(4) if unit not in units)
    text = gzip.decompress(export("out.json", "--exclude-units", excluded).read_bytes())
    fields = {key: json.loads(value) for key, value in json.loads(text).items()}
    assert b"PARTICIPANT" not in text
    assert (len(fields), fields["NUMBER_OF_MUS"], fields["EMG_LENGTH"]) == (13, len(units), 8192)
    assert_allclose(fields["RAW_SIGNAL"]["data"][:-3], 1000 * recording.emg[:-3], rtol=1e-6)
    sources, firings = np.array(fields["IPTS"]["data"]), np.array(fields["BINARY_MUS_FIRING"]["data"])
    for column, (unit, train) in enumerate(zip(units, fields["MUPULSES"], strict=True)):
        assert_true_train(train, recording.true_spikes[unit])
        assert np.flatnonzero(firings[:, column]).tolist() == train
        assert (sources[np.add.outer(train, [-1, 0, 1]), column].argmax(axis=1) == 1).all()


def test_muedit_gets_channels_in_rows_and_samples_counted_from_1(export, recording):
    signal = loadmat(export("out.mat"))["signal"][0, 0]
    assert_array_equal(signal["data"][:, :-3], recording.emg[:-3].T)
    assert signal["Dischargetimes"].shape == (1, 4)
    assert signal["EMGmask"][0, 0].ravel().tolist() == [0] * 32
    discharges = signal["Dischargetimes"][0, 3].ravel().astype(int) - 1
    assert_true_train(discharges - signal["Dischargedelay"].item(), recording.true_spikes[3])
    assert (signal["Pulsetrain"][0, 0][3, np.add.outer(discharges, [-1, 0, 1])].argmax(axis=1) == 1).all()


def test_a_filter_on_the_samples_up_to_each_of_muedits_spikes_finds_them_again(export):
    signal = loadmat(export("out.mat"))["signal"][0, 0]
    extended = np.vstack([np.roll(signal["data"], lag, axis=1) for lag in range(8)])
    variances, directions = np.linalg.eigh(np.cov(extended))
    whitened = (directions[:, 128:] / np.sqrt(variances[128:])).T @ extended
    for cell in signal["Dischargetimes"][0]:
        spikes = cell.ravel().astype(int) - 1
        source = whitened[:, spikes].mean(axis=1) @ whitened
        found = find_peaks(source, height=np.median(source[spikes]) / 2, distance=20)[0]
        assert_true_train(found, spikes)


def test_muedit_gets_no_auxiliary_where_there_is_no_angle(cli, tmp_path):
    save_model(world.model(static=True), "still.model.h5")
    save_recording(world.record(1, sweep_hz=0), "still.h5")
    assert cli("export", "still.model.h5", "still.h5", "-o", "out.mat").status == 0
    assert not {"auxiliary", "auxiliaryname"} & set(loadmat("out.mat")["signal"].dtype.names)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_folder_of_openhdemgs_is_read_with_the_ids_that_are_left(export, pack):
    fields = json.loads(gzip.decompress(export("out.json", "--exclude-units", "0").read_bytes()))
    fields = {key: json.loads(value) for key, value in fields.items()}
    trains = [np.array(each, "<i8") for each in fields["MUPULSES"][::2]]
    extras = [[unit, 0.9 + unit / 100, sample] for unit, _, sample in fields["EXTRAS"]["data"]]
    arrays = {"EXTRAS": extras, "ACCURACY": [[0.91], [0.93]]}
    arrays = {key: np.array(rows, "<f8") for key, rows in arrays.items()} | {
        "MUPULSES": np.concatenate(trains)
    }
    Path("edited/files").mkdir(parents=True)
    manifest = {"EMG_LENGTH": {"value": fields["EMG_LENGTH"]}}
    for key, array in arrays.items():
        Path(f"edited/files/{key}.bin").write_bytes(pack(array.tobytes()))
        manifest[key] = {"data_file_path": f"files\\{key}.bin", "shape": array.shape, "endian_dtype": "<f8"}
        manifest[key]["compression"] = None if pack is bytes else "gzip"
    manifest["EXTRAS"]["columns"] = fields["EXTRAS"]["columns"]
    manifest["MUPULSES"] |= {"lengths": list(map(len, trains)), "offsets": [0, trains[0].nbytes]}
    manifest["MUPULSES"]["endian_dtypes"] = ["<i8"] * 2
    Path("edited/manifest.json").write_text(json.dumps(manifest))
    found = load_trains(Path("edited"), take := load_recording("PARTICIPANT.h5"))
    assert list(found) == [1, 3]
    assert_true_train(found[3], take.true_spikes[3])


def test_events_are_in_order_and_on_the_files_clock(export, recording):
    events = np.genfromtxt(export("out.tsv", "--start", 1), names=True, dtype=None, delimiter="\t")
    assert events.dtype.names == ("onset", "duration", "sample", "unit_id", "event_type", "trusted")
    assert_allclose(events["onset"], np.sort(events["sample"]) / 2048, atol=1e-6)
    assert_allclose(events["sample"][events["unit_id"] == 1][-20:], recording.true_spikes[1][-20:], atol=1)


def test_decimated_sources_are_brought_to_the_inputs_samples(model, recording):
    frames = np.zeros((2048, 4), np.float32)
    frames[100 + model.units[0].lead_frames] = 1
    sources = Decomposition.of(replace(model, decimation=4), recording, NO_SPIKES, frames).sources
    assert (len(sources), sources[:, 0].argmax()) == (8192, 400)


@pytest.mark.parametrize("name", ["out.json", "out.mat", "out.tsv", "out.csv"])
def test_exported_trains_read_back_within_their_stretch(export, name):
    path, stretch = export(name, "--start", 1), load_recording("PARTICIPANT.h5", start=1)
    trains = load_trains(path, stretch)
    assert list(trains) == [0, 1, 2, 3]
    for unit, train in trains.items():
        assert_true_train(train, stretch.true_spikes[unit])


def test_the_edits_in_muedits_own_file_win_over_the_decomposition(recording, tmp_path):
    def grid_by_unit(*trains):
        return writers.cell(*(np.array(train, float) for train in trains)).reshape(2, -1)

    signal = {"data": recording.emg.T, "Dischargetimes": grid_by_unit([1, 2, 3], [4, 5, 6])}
    edition = {"Dischargetimes": grid_by_unit([11, 21, 31], [1, 2048], [41, 51, 61], [])}
    path = writers.mat73(tmp_path / "edited.mat", {"signal": signal, "edition": edition})
    assert [t.tolist() for t in load_trains(path, recording).values()] == [[10, 20, 30], [40, 50, 60]]


@pytest.mark.parametrize(("places", "ids"), [((0, 2), [1, 3]), ((2, None, 0), [1, 3, 4]), ((1, 1), [2, 4])])
def test_units_keep_their_ids_when_muedit_deletes_reorders_or_adds_some(export, recording, places, ids):
    signal = loadmat(export("out.mat", "--exclude-units", "0"))["signal"]
    exported, added = signal[0, 0]["Dischargetimes"][0], np.arange(100.0, 8000, 333)[None]
    edited = [added if place is None else np.c_[exported[place][:, 5:] + 1, 8100] for place in places]
    path = writers.mat5(
        Path("edited.mat"), {"signal": signal, "edition": {"Dischargetimes": writers.cell(*edited).T}}
    )
    trains = load_trains(path, recording)
    assert list(trains) == ids
    assert_array_equal(trains[ids[0]][:20] - 1, load_trains(Path("out.mat"), recording)[ids[0]][5:25])


def test_trains_from_a_spreadsheet_are_read(recording, tmp_path):
    (tmp_path / "a.csv").write_text("Edited\n\nSample;Unit\n1.200;7\n300,0;7\n\n5;n/a\n", "utf-16")
    assert load_trains(tmp_path / "a.csv", recording)[7].tolist() == [300, 1200]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", "time,spike\n1,2\n", "no columns unit"),
        ("a.csv", "unit,sample\n1,2.5\n", "Line 2 .* whole number"),
        ("a.csv", "unit,sample\n1,99999\n", "no spikes within"),
        ("a.json", '{"MUPULSES": "[[1]]", "EMG_LENGTH": "50"}', "same --start and --end"),
        ("a.json", '{"MUPULSES": "[[1', "damaged"),
    ],
)
def test_trains_that_cannot_be_used_are_refused(recording, tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        load_trains(tmp_path / name, recording)


def test_an_unknown_ending_is_refused(cli, model_file, recording_file):
    assert "End it in .json" in cli("export", model_file, recording_file, "-o", "out.xlsx").err


@pytest.mark.parametrize("name", ["out.json", "out.mat", "out.tsv", "out.csv"])
def test_exported_trains_read_back_with_their_ids(export, name):
    trains = load_trains(export(name, "--exclude-units", "0,2"), take := load_recording("PARTICIPANT.h5"))
    assert list(trains) == [1, 3]
    assert_true_train(trains[3], take.true_spikes[3])


@pytest.mark.parametrize(("accuracies", "ids"), [([0.9, 0.7], [5, 2]), ([0.91, 0.71], [10, 11])])
def test_after_a_deletion_in_openhdemg_ids_are_right_or_new(recording, tmp_path, accuracies, ids):
    extras = {
        "columns": ["unit_id", "accuracy", "untrusted_samples"],
        "data": [[5, 0.9, ""], [9, 0.8, ""], [2, 0.7, ""]],
    }
    fields = {
        "MUPULSES": [[1], [2]],
        "EMG_LENGTH": 8192,
        "EXTRAS": extras,
        "ACCURACY": {"data": [[each] for each in accuracies]},
    }
    (tmp_path / "a.json").write_text(json.dumps({key: json.dumps(value) for key, value in fields.items()}))
    assert {unit: train[0] for unit, train in load_trains(tmp_path / "a.json", recording).items()} == dict(
        zip(ids, (1, 2), strict=True)
    )
