"""What is particular to one format, and the public files that others wrote."""

import json
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat

from harmonica_rt import InputError, load_recording
from tests.support import writers

EMG, ANGLE = writers.counts(), writers.sweep()


@pytest.fixture
def bids_file(tmp_path):
    """The EDF's labels and units say nothing, it is padded, and the rate is inherited from the root."""
    folder = tmp_path / "sub-01" / "emg"
    folder.mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text("{}")
    (tmp_path / "task-a_emg.json").write_text(json.dumps({"SamplingFrequency": 2048}))
    (tmp_path / "task-b_emg.json").write_text(json.dumps({"SamplingFrequency": 1000}))
    (folder / "sub-01_task-a_emg.json").write_text(json.dumps({"RecordingDuration": 1000 / 2048}))
    rows = [f"c{n}\tEMG\tmV" for n in range(1, 6)] + ["c6\tMISC\tV"]
    (folder / "sub-01_task-a_channels.tsv").write_text("\n".join(["name\ttype\tunits", *rows]))
    padded = writers.numbered(np.vstack([EMG[:1000], np.zeros((24, 6))]), "c")
    return writers.edf(folder / "sub-01_task-a_emg.edf", {k: (v, 2048, "") for k, v in padded.items()})


def test_bids_sidecars_give_the_kinds_units_and_length(bids_file):
    recording = load_recording(bids_file)
    assert_array_equal(recording.emg, EMG[:1000, :5])
    assert (recording.emg_unit, recording.rate_hz) == ("mV", 2048)


def test_a_sidecar_that_contradicts_the_rate_is_not_settled_silently(bids_file):
    bids_file.with_suffix(".json").write_text(json.dumps({"SamplingFrequency": 2000}))
    with pytest.raises(InputError, match=r"2048 Hz and 2000 Hz.*--fs"):
        load_recording(bids_file)


def test_the_angle_comes_from_a_bids_motion_file(bids_file):
    folder = bids_file.parent.with_name("motion")
    folder.mkdir()
    np.savetxt(
        folder / "sub-01_task-a_motion.tsv", np.column_stack([EMG[::8, 0], ANGLE[::8]]), delimiter="\t"
    )
    (folder / "sub-01_task-a_motion.json").write_text(json.dumps({"SamplingFrequency": 256}))
    (folder / "sub-01_task-a_channels.tsv").write_text("name\ttype\tunits\nx\tPOS\tm\nwrist\tJNTANG\tdeg\n")
    recording = load_recording(bids_file, angle_file=folder / "sub-01_task-a_motion.tsv")
    assert_allclose(recording.angle[:, 0], ANGLE[:1000], atol=1)


def test_a_slower_angle_in_an_edf_is_resampled(tmp_path):
    signals = {label: (values, 2048, "uV") for label, values in writers.numbered(EMG).items()}
    recording = load_recording(writers.edf(tmp_path / "a.edf", {"Gonio": (ANGLE[::8], 256, "mV"), **signals}))
    assert_allclose(recording.angle[:-8, 0], ANGLE[:-8], atol=1)


def test_the_last_block_of_a_poly5_may_be_short(tmp_path):
    path = writers.poly5(tmp_path / "a.Poly5", writers.numbered(EMG, "R1C"), padded=False)
    assert_array_equal(load_recording(path).emg, EMG)


@pytest.mark.parametrize(("device", "mv_per_count"), [("DUE+", 0.00024928), ("MUOVI", 0.0002861)])
def test_an_otb_archive_is_scaled_as_its_device_needs(tmp_path, device, mv_per_count):
    recording = load_recording(writers.otb_plus(tmp_path / "a.otb+", EMG, ANGLE, device=device))
    assert_allclose(recording.emg, EMG * mv_per_count, rtol=1e-4)


def test_a_real_otb_export_gives_its_grid_and_its_decomposition(public_data):
    path = public_data / "real" / "otb_testfile.mat"
    data, recording = loadmat(path, simplify_cells=True)["Data"], load_recording(path)
    assert_array_equal(recording.emg, data[:, :64])
    assert (recording.rate_hz, recording.emg_unit, recording.angle) == (2048, "uV", None)
    assert_array_equal(recording.true_spikes[4], np.flatnonzero(data[:, 68]))


def test_a_public_bids_data_set_opens(public_data):
    recording = load_recording(next((public_data / "formats" / "bids").rglob("*_emg.edf")))
    assert (recording.emg.shape, recording.rate_hz, recording.emg_unit) == ((1000, 128), 2000, "V")


def test_a_public_xdf_opens(public_data):
    recording = load_recording(public_data / "formats" / "xdf" / "minimal.xdf")
    assert recording.emg[:2].tolist() == [[192, 255, 238], [12, 22, 32]]


def test_a_public_poly5_of_a_ventilator_is_read_but_not_taken_for_emg(public_data):
    path = next((public_data / "formats" / "poly5").glob("*.Poly5"))
    with pytest.raises(InputError, match="--channels"):
        load_recording(path)
    pressure = load_recording(path, channels="P")
    assert (pressure.emg.shape, pressure.rate_hz, pressure.emg_unit) == ((42000, 1), 100, "cmH2O")
    assert np.abs(pressure.emg).max() < 50


@pytest.mark.parametrize("channels", [None, "SIG/*"])
def test_demuses_empty_cell_is_no_channel(tmp_path, channels):
    grid = writers.cell(np.empty((0, 0)), *EMG.T)
    path = writers.mat5(tmp_path / "a.mat", {"SIG": grid, "fsamp": 2048.0, "ref_signal": ANGLE})
    assert_array_equal(load_recording(path, channels=channels).emg, EMG)


def novecento_tracks(*tracks):
    usual = {"Device": "Novecento+", "SamplingFrequency": 2000, "Gain": 1, "ADC_Range": 2**24 / 1000}
    usual |= {
        "ADC_Nbits": 24,
        "SampleSize": 4,
        "Description": "<Name>HD08MM1305</Name>",
        "ChannelsInBlock": 4,
    }
    infos = ("".join(f"<{key}>{value}</{key}>" for key, value in (usual | each).items()) for each in tracks)
    return (
        "<ArrayOfTrackInfo>"
        + "".join(f"<TrackInfo>{each}</TrackInfo>" for each in infos)
        + "</ArrayOfTrackInfo>"
    )


@pytest.mark.parametrize(
    ("count", "firsts"),
    [
        ("MaxNumberOfChannels", [{"ChannelOffsetInSubPacket": 1}] * 2),
        ("NumberOfChannels", [{"AcquisitionChannel": n, "ChannelOffsetInSubPacket": 1} for n in (1, 5)]),
        ("NumberOfChannels", [{"AcquisitionChannel": 1, "ChannelOffsetInSubPacket": 0}] * 2),
    ],
)
def test_each_of_novecentos_ways_to_place_a_probe_is_read(tmp_path, count, firsts):
    members = {
        f"{n}.sig": np.column_stack([ANGLE, EMG[:, 3 * n :][:, :3]]).astype("<i4").tobytes() for n in (0, 1)
    }
    tracks = [{"SignalStreamPath": f"{n}.sig", count: 3, **first} for n, first in enumerate(firsts)]
    path = writers.tar(tmp_path / "a.otb4", {**members, "Tracks_000.xml": novecento_tracks(*tracks)})
    assert_allclose(load_recording(path).emg, EMG, rtol=1e-6)


@pytest.mark.parametrize("losses", [((), range(300, 340)), (range(300, 340), ()), (range(500, 520),) * 2])
def test_each_novecento_probe_is_placed_by_its_own_counter(tmp_path, losses):
    members, tracks, expected = {}, [], EMG.copy()
    for probe, lost in enumerate(losses):
        rows = np.column_stack([EMG[:, 3 * probe :][:, :3], 5000 * probe + np.arange(len(EMG))])
        members[f"{probe}.sig"] = np.delete(rows, list(lost), axis=0).astype("<i4").tobytes()
        expected[list(lost), 3 * probe : 3 * probe + 3] = np.nan
        grid = {"SignalStreamPath": f"{probe}.sig", "NumberOfChannels": 3, "AcquisitionChannel": 0}
        tracks += [grid, grid | {"NumberOfChannels": 1, "AcquisitionChannel": 3, "IsControl": "true"}]
    recording = load_recording(
        writers.tar(tmp_path / "a.otb4", {**members, "Tracks_000.xml": novecento_tracks(*tracks)})
    )
    assert_allclose(recording.emg, expected, rtol=1e-6)
    assert "lost samples" in " ".join(recording.notes)


def test_feedback_tracks_with_a_list_of_their_own_can_be_the_angle(tmp_path):
    probe = {"SignalStreamPath": "a.sig", "NumberOfChannels": 4, "AcquisitionChannel": 0}
    path = {"SignalStreamPath": "f.sig", "NumberOfChannels": 1, "ChannelsInBlock": 1, "SampleSize": 8}
    path |= {"SubTitle": "Performed Path", "SamplingFrequency": 50, "ADC_Nbits": 0, "Description": ""}
    members = {"a.sig": EMG[:, :4].astype("<i4").tobytes(), "f.sig": np.arange(27.0).tobytes()}
    members |= {
        "Tracks_000.xml": novecento_tracks(probe),
        "TrapezoidalTracks_000.xml": novecento_tracks(path),
    }
    recording = load_recording(writers.tar(tmp_path / "a.otb4", members), angle="*Performed*")
    assert_allclose(recording.angle[:, 0], np.arange(1024) / 40, atol=1e-5)


def test_an_xdfs_footer_lets_a_corrupt_last_clock_offset_be_repaired(tmp_path):
    times = 1000 + np.arange(len(EMG)) / 2048
    streams = writers.stream("EMG", EMG, times), writers.stream("angle", ANGLE[::8], times[::8] - 7, 256)
    path = writers.xdf(tmp_path / "a.xdf", *streams)
    footer = f"<info><sample_count>{len(ANGLE) // 8 - 1}</sample_count></info>".encode()
    offsets = [(2, 970.0 + 5 * n, 7 + 1e-6 * (n % 3)) for n in range(5)] + [(2, 750000.0, -750000.0)]
    chunks = [(4, struct.pack("<Idd", *each)) for each in offsets] + [(6, struct.pack("<I", 2) + footer)]
    with path.open("ab") as file:
        file.writelines(struct.pack("<BIH", 4, len(content) + 2, tag) + content for tag, content in chunks)
    assert_allclose(load_recording(path).angle[:1000, 0], ANGLE[:1000], atol=1)
