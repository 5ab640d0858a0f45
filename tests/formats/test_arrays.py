"""An array is found however it is stored, and whatever lies beside it."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import savemat

from harmonica_rt import InputError, load_recording
from tests.support import writers

EMG = writers.counts(1024, 12) + writers.counts(1024, 1, seed=1)  # neighbours are alike
TIMES = np.arange(1024) / 2000
WRITERS = {
    "a.mat": writers.mat5,
    "a73.mat": writers.mat73,
    "a.h5": writers.hdf5,
    "a.npz": lambda path, arrays: writers.npz(path, **arrays),
}


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("time_axis", range(3))
def test_a_grid_of_rows_and_columns_is_read_row_by_row(tmp_path, name, time_axis):
    arrays = {"x": np.moveaxis(EMG.reshape(-1, 4, 3), 0, time_axis), "Fs": 2000, "date": np.arange(6.0)}
    assert_array_equal(load_recording(WRITERS[name](tmp_path / name, arrays), start=0.1).emg, EMG[200:])


def test_grids_with_names_of_their_own_are_joined_and_numbered_ones_may_be_trials(tmp_path):
    first, second = EMG[:, :6].reshape(-1, 2, 3), EMG[:, 6:].reshape(-1, 3, 2)
    path = writers.npz(tmp_path / "a.npz", emg_extensors=first, emg_flexors=second, fs=2000, force=EMG[:, :9])
    assert_array_equal(load_recording(path).emg, EMG)
    with pytest.raises(InputError, match=r"may be 'emg1'.*'emg2'"):
        load_recording(writers.npz(tmp_path / "b.npz", emg1=first, emg2=second, fs=2000))


@pytest.mark.parametrize("about", [{"nCh": 4}, {"labels": writers.cell(*"abcd")}])
@pytest.mark.parametrize("axes", [(1, 2, 0), (0, 2, 1)])
def test_trials_follow_one_another_where_the_file_counts_its_channels(tmp_path, about, axes):
    trials = np.stack(np.split(EMG, 3, axis=1))
    session = {"sF": 2000, "date": np.arange(6.0), "tdata": trials.transpose(axes), **about}
    recording = load_recording(writers.mat5(tmp_path / "a.mat", {"recSession": session}), start=0.3)
    assert_array_equal(recording.emg, np.vstack(trials)[600:])
    assert "3 trials" in recording.notes[0]


def test_unrelated_layers_may_be_trials_or_grids_so_the_user_chooses(tmp_path):
    other = np.roll(EMG, 100, axis=0)
    path = writers.npz(tmp_path / "a.npz", emg=np.dstack([EMG, other]), fs=2000)
    with pytest.raises(InputError, match=r"may be 'emg/0' \(1024 x 12 at 2000 Hz\), 'emg/1'"):
        load_recording(path)
    assert_array_equal(load_recording(path, channels="emg/1").emg, other)
    assert_array_equal(load_recording(path, channels="emg").emg, np.hstack([EMG, other]))


@pytest.mark.parametrize("name", ["a.h5", "a.npz"])
@pytest.mark.parametrize("shape", [(12,), (3, 4)])
def test_the_fields_of_a_compound_array_are_arrays(tmp_path, name, shape):
    rows = np.zeros(1024, [("time", "f8"), ("joint_angles", "f4", 20), ("emg", "f4", shape)])
    rows["time"], rows["emg"] = 1.67e9 + TIMES, EMG.reshape(-1, *shape)
    rows["joint_angles"] = np.outer(TIMES, np.arange(20))
    path = WRITERS[name](tmp_path / name, {"series": rows})
    with pytest.raises(InputError, match=r"20 columns|angle may be"):
        load_recording(path)
    recording = load_recording(path, angle="joint_angles:3", start=0.1)
    assert recording.rate_hz == 2000
    assert_array_equal(recording.emg, EMG[200:])
    assert_allclose(recording.angle[:, 0], 3 * TIMES[200:], rtol=1e-6)


def test_a_compound_array_may_have_a_field_for_each_channel(tmp_path):
    rows = np.rec.fromarrays([TIMES, *EMG.T], names=["time", *writers.numbered(EMG)])
    assert_array_equal(load_recording(writers.hdf5(tmp_path / "a.h5", {"table": rows})).emg, EMG)


def add_what_cannot_be_read(path):
    flag = h5py.h5t.decode(h5py.h5t.STD_B8LE.encode()[:-2] + b"\1\0")  # one bit, as pandas writes it
    with h5py.File(path, "a") as file:
        for name, kind in (b"flag", flag), (b"when", h5py.h5t.UNIX_D32LE):
            h5py.h5a.create(file.id, name, kind, h5py.h5s.create(h5py.h5s.SCALAR))
        h5py.h5d.create(file.id, b"dates", h5py.h5t.UNIX_D32LE, h5py.h5s.create_simple((9,)))
        file.create_dataset("packed", (2000, 8), "f4", compression=32001, allow_unknown_filter=True)
        file["elsewhere"], file["nowhere"] = h5py.ExternalLink("other.h5", "/"), h5py.SoftLink("/gone")
    return path


def test_what_cannot_be_read_is_named_and_does_not_condemn_the_rest(tmp_path):
    path = add_what_cannot_be_read(writers.hdf5(tmp_path / "a.h5", {"data/values": EMG}, {"fs": 2000}))
    recording = load_recording(path)
    assert_array_equal(recording.emg, EMG)
    assert all(name in recording.notes[0] for name in ("dates", "packed", "elsewhere"))


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda path: add_what_cannot_be_read(writers.hdf5(path, {})), r"packed \(compressed by a plug-in"),
        (
            lambda path: writers.mat5(path, {"emg": sparse.csc_array(EMG), "date": np.ones(6)}),
            "sparse matrix",
        ),
        (lambda path: writers.mat5(path, {"emg": EMG * 1j}), "complex numbers"),
    ],
)
def test_a_sound_file_with_nothing_that_can_be_read_is_not_called_damaged_or_empty(tmp_path, write, cause):
    with pytest.raises(InputError, match=f"cannot be read: .*{cause}"):
        load_recording(write(tmp_path / "a.mat"))


@pytest.mark.parametrize("link", ["/Force/timestamps", "../Force/timestamps", "hard"])
def test_timestamps_that_series_share_time_each_of_them(tmp_path, link):
    arrays = {"Force/data": TIMES, "Force/timestamps": 9 + TIMES, "Grid/data": EMG}
    with h5py.File(path := writers.hdf5(tmp_path / "a.nwb", arrays), "a") as file:
        file["Grid/timestamps"] = file["Force/timestamps"] if link == "hard" else h5py.SoftLink(link)
        file["Other name"] = file["Grid/data"] if link == "hard" else h5py.SoftLink("/Grid/data")
    recording = load_recording(path, target="push=Force")
    assert (recording.rate_hz, recording.emg.shape) == (2000, EMG.shape)
    assert_allclose(recording.targets["push"], TIMES, atol=1e-6)


def test_matlabs_oldest_format_is_read(tmp_path):
    savemat(tmp_path / "a.mat", {"emg": EMG, "fs": 2000.0}, format="4")
    assert_array_equal(load_recording(tmp_path / "a.mat").emg, EMG)


def test_pandas_headings_label_its_values(tmp_path):
    labels = np.array([*writers.numbered(EMG[:, 1:]), "Force"], "S")
    arrays = {"df/block0_values": EMG, "df/block0_items": labels, "df/axis1": np.arange(1024)}
    assert_array_equal(load_recording(writers.hdf5(tmp_path / "a.h5", arrays), fs=2000).emg, EMG[:, :-1])
