"""A growing session, and the other programs that meet it."""

import stat
import subprocess
import sys

import h5py
import numpy as np
import pytest

from harmonica_rt import InputError, Recording, load_recording, save_recording
from harmonica_rt.formats.session_store import SessionStore
from tests.support import writers

EMG = writers.counts()
HALF = len(EMG) // 2


def add(store, first, end):
    writer = store.writer(Recording(EMG[:0], 2048))
    writer.write(first, {"emg": EMG[first:end], "timestamps": np.arange(first, end) / 2048})
    writer.commit()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trial.h5"


@pytest.fixture
def growing(path):
    store = SessionStore(path, overwrite=False, with_spikes=True)
    add(store, 0, HALF)
    yield store
    store.close(is_complete=True)


def test_another_program_can_read_it_but_not_write_it(growing, path):
    program = "import h5py, sys; print(len(h5py.File(sys.argv[1], sys.argv[2])['emg']))"
    reader, writer = (
        subprocess.run([sys.executable, "-c", program, path, mode], capture_output=True, text=True)
        for mode in ("r", "r+")
    )
    assert reader.stdout == f"{HALF}\n"
    assert writer.returncode == 1
    assert not path.stat().st_mode & stat.S_IWUSR
    add(growing, HALF, len(EMG))
    np.testing.assert_array_equal(load_recording(path).emg, EMG)


def test_it_is_an_ordinary_file_once_it_is_closed(path):
    add(store := SessionStore(path, overwrite=False, with_spikes=False), 0, HALF)
    store.close(is_complete=True)
    assert path.stat().st_mode & stat.S_IWUSR
    h5py.File(path, "r+").close()
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", ["trial.h5", "trial.spikes.csv"])
def test_no_output_replaces_its_files(growing, path, name):
    with pytest.raises(InputError, match="Another command is writing"):
        SessionStore(path.with_name(name), overwrite=True, with_spikes=False)
    with pytest.raises(InputError, match="is being recorded"):
        save_recording(Recording(-EMG, 2048), path.with_name(name), overwrite=True)
    np.testing.assert_array_equal(load_recording(path).emg, EMG[:HALF])


def test_a_program_that_ignores_the_guard_ends_the_recording_and_no_row_is_spoilt(growing, path):
    path.chmod(0o644)
    with h5py.File(path, "r+", locking=False) as file:
        file.attrs["note"] = np.arange(1000)
    with pytest.raises(InputError, match="Another program wrote"):
        add(growing, HALF, len(EMG))
    np.testing.assert_array_equal(load_recording(path).emg, EMG[:HALF])


def test_it_is_put_back_if_it_is_deleted(growing, path):
    path.unlink()
    add(growing, HALF, len(EMG))
    np.testing.assert_array_equal(load_recording(path).emg, EMG)


@pytest.mark.parametrize("has_begun", [False, True])
def test_it_goes_on_beside_a_file_that_takes_its_place(path, has_begun):
    store = SessionStore(path, overwrite=False, with_spikes=False)
    if has_begun:
        add(store, 0, HALF)
        path.unlink()
    path.write_text("another's")
    add(store, HALF if has_begun else 0, len(EMG))
    store.close(is_complete=True)
    assert path.read_text() == "another's"
    np.testing.assert_array_equal(load_recording(store.files.session).emg, EMG)


@pytest.mark.parametrize("name", ["trial.h5", "trial"])
def test_every_earlier_recording_is_kept_with_its_spikes(tmp_path, name):
    for length in 100, 200, 300:
        add(store := SessionStore(tmp_path / name, overwrite=True, with_spikes=True), 0, length)
        store.add_spikes(f"{length}\n")
        store.close(is_complete=True)
    assert "trial.old-2.h5" in store.remark
    for session, length in ("trial.old-1.h5", 100), ("trial.old-2.h5", 200), (name, 300):
        assert len(load_recording(tmp_path / session).emg) == length
        assert (tmp_path / session).with_suffix(".spikes.csv").read_text().split()[1:] == [str(length)]
