import gzip
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat
from scipy.signal import find_peaks

from harmonica_rt import Decoder, InputError, load_recording, save_model
from harmonica_rt.formats.edited_spikes import load_trains
from harmonica_rt.formats.session import save_recording
from harmonica_rt.physiology.decomposition import Decomposition
from harmonica_rt.spikes import NO_SPIKES
from tests.support import world, writers

DELAY = 16  # samples, of the editors' spikes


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


def openhdemg_fields(path):
    return {key: json.loads(value) for key, value in json.loads(gzip.decompress(path.read_bytes())).items()}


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
        assert_true_train(np.array(train) - DELAY, recording.true_spikes[unit])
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


def editors_view(path):
    """The EMG and the sources in rows, and the trains."""
    if path.suffix == ".json":
        fields = openhdemg_fields(path)
        tables = (np.array(fields[key]["data"]).T for key in ("RAW_SIGNAL", "IPTS"))
        return *tables, [np.array(train) for train in fields["MUPULSES"]]
    signal = loadmat(path)["signal"][0, 0]
    trains = [cell.ravel().astype(int) - 1 for cell in signal["Dischargetimes"][0]]
    return signal["data"], signal["Pulsetrain"][0, 0], trains


@pytest.mark.parametrize("name", ["out.json", "out.mat"])
def test_a_filter_on_the_samples_up_to_each_of_an_editors_spikes_finds_them_again(export, name):
    emg, _, trains = editors_view(export(name))
    extended = np.vstack([np.roll(emg, lag, axis=1) for lag in range(8)])
    variances, directions = np.linalg.eigh(np.cov(extended))
    whitened = (directions[:, 128:] / np.sqrt(variances[128:])).T @ extended
    for spikes in trains:
        source = whitened[:, spikes].mean(axis=1) @ whitened
        found = find_peaks(source, height=np.median(source[spikes]) / 2, distance=20)[0]
        assert_true_train(found, spikes)


@pytest.mark.parametrize("name", ["out.json", "out.mat"])
def test_editors_get_each_source_times_its_size(export, model, recording, name):
    spikes = Decoder(model).push(recording.emg, recording.angle)
    _, sources, trains = editors_view(export(name))
    scores = spikes.scores[(spikes.units == 2) & (spikes.samples > 512)][:20]
    assert np.ptp(scores) > 0.05
    assert_allclose(sources[2, trains[2][trains[2] > 512 + DELAY][:20]], scores**2, rtol=0.01)


@pytest.mark.parametrize(
    ("headings", "options", "top", "said"),
    [
        (["Load [%(MVC)]"], [], 30, "The reference is 'force', from 0 to 30."),
        (["Load [%(MVC)]"], ["--target", "none"], 1, "Warning: There is no force"),
        (["Load [%MVC]", "Path [%MVC]"], [], 1, "Warning: There is no force"),
        (["Load [N]"], ["--target", "Load"], 30, "The reference is 'Load', from 0 to 30."),
    ],
)
def test_the_reference_is_the_files_one_force_in_mvc_and_is_named(cli, headings, options, top, said):
    save_model(world.model(static=True), "still.model.h5")
    emg = world.record(1, sweep_hz=0).emg
    forces = dict.fromkeys(headings, np.linspace(0, 40, len(emg)).clip(max=30))
    writers.table(Path("still.csv"), writers.numbered(emg) | forces)
    result = cli("export", "still.model.h5", "still.csv", "--fs", 2048, "-o", "out.json", *options)
    assert said in result.err
    assert np.max(openhdemg_fields(Path("out.json"))["REF_SIGNAL"]["data"]) == pytest.approx(top)


def test_muedit_gets_no_auxiliary_where_there_is_no_angle(cli, tmp_path):
    save_model(world.model(static=True), "still.model.h5")
    save_recording(world.record(1, sweep_hz=0), "still.h5")
    assert cli("export", "still.model.h5", "still.h5", "-o", "out.mat").status == 0
    assert not {"auxiliary", "auxiliaryname"} & set(loadmat("out.mat")["signal"].dtype.names)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_folder_of_openhdemgs_is_read_with_the_ids_that_are_left(export, pack):
    fields = openhdemg_fields(export("out.json", "--exclude-units", "0"))
    trains = [np.array(each, "<i8") for each in fields["MUPULSES"][::2]]
    arrays = {"EXTRAS": np.array(fields["EXTRAS"]["data"], "<f8"), "MUPULSES": np.concatenate(trains)}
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
    source = Decomposition.decoded(replace(model, decimation=4), recording, NO_SPIKES, frames).units[0].source
    assert (len(source), source.argmax()) == (8192, 400)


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


@pytest.mark.parametrize("seed", range(4))
def test_units_keep_their_ids_however_openhdemg_sorts_deletes_edits_or_adds_them(export, recording, seed):
    random, fields = np.random.default_rng(seed), openhdemg_fields(export("out.json", "--exclude-units", "0"))
    places = random.permutation(3)[: 2 + seed % 2]
    edited = [[each for each in fields["MUPULSES"][place] if random.random() < 0.8] for place in places]
    fields["MUPULSES"] = [list(range(100, 8000, 333)), *edited]
    Path("edited.json").write_text(json.dumps({key: json.dumps(value) for key, value in fields.items()}))
    trains = load_trains(Path("edited.json"), recording)
    assert list(trains) == [*sorted(places + 1), 4]
    for place, train in zip(places, edited, strict=True):
        assert_array_equal(trains[place + 1], np.array(train) - DELAY)


def test_openhdemgs_own_trains_are_numbered_in_their_order_and_not_moved(recording, tmp_path):
    fields = {"MUPULSES": [[90, 300], [20]], "EMG_LENGTH": 8192, "EXTRAS": {"columns": [0], "data": []}}
    (tmp_path / "a.json").write_text(json.dumps({key: json.dumps(value) for key, value in fields.items()}))
    trains = load_trains(tmp_path / "a.json", recording)
    assert {unit: train.tolist() for unit, train in trains.items()} == {0: [90, 300], 1: [20]}
