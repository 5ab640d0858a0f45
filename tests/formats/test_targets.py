"""Targets are read from sessions and from any file's columns, and go into the exports."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from scipy.io import loadmat

from harmonica_rt import InputError, load_recording, save_recording
from tests.support.cli import run_cli

FORCE = np.linspace(0, 400, 8192, dtype="f4")


def test_a_session_keeps_them_and_a_stretch_has_its_own_part(recording, tmp_path):
    save_recording(replace(recording, targets={"grip force": FORCE, "é": -FORCE}), tmp_path / "session.h5")
    part = load_recording(tmp_path / "session.h5", start=1, end=2)
    assert {name: each.tolist() for name, each in part.targets.items()} == {
        "grip force": FORCE[2048:4096].tolist(),
        "é": (-FORCE[2048:4096]).tolist(),
    }
    assert not load_recording(tmp_path / "session.h5", target="none").targets
    assert list(load_recording(tmp_path / "session.h5", target="pull=é").targets) == ["pull"]


@pytest.mark.parametrize("name", ["knee_angle", "emg", "time"])
def test_a_target_in_a_bare_session_is_neither_angle_nor_emg_nor_clock(recording, tmp_path, name):
    with h5py.File(tmp_path / "bare.h5", "w") as file:
        file["emg"], file[f"targets/{name}"], file.attrs["fs"] = recording.emg, FORCE, 2048
    read = load_recording(tmp_path / "bare.h5")
    assert (read.angle, read.emg.shape, read.rate_hz) == (None, (8192, 32), 2048)
    assert read.targets[name].tolist() == FORCE.tolist()


@pytest.fixture
def table(recording, tmp_path):
    """The cue jumps by what would be a whole turn of an angle."""
    times_s = np.arange(8192) / 2048
    rows = np.column_stack([times_s, recording.emg[:, :8], FORCE, 360 * (times_s % 1 > 0.5)])
    heading = ",".join(["time", *(f"EMG{n}" for n in range(8)), "Grip force (N)", "Cue"])
    np.savetxt(tmp_path / "lab.csv", rows, "%.8g", ",", header=heading, comments="")
    return tmp_path / "lab.csv"


def test_columns_are_named_by_their_labels_or_by_the_user_and_are_not_unwrapped(table):
    read = load_recording(table, target="Grip force,go=Cue")
    assert (list(read.targets), read.emg.shape[1]) == (["Grip_force", "go"], 8)
    assert read.targets["Grip_force"] == pytest.approx(FORCE)
    assert set(read.targets["go"].tolist()) == {0, 360}
    assert not load_recording(table).targets


@pytest.mark.parametrize(
    ("text", "message"),
    [("Torque", "Torque"), ("a=EMG1-EMG3", "names 3 columns"), ("a=Cue,a=EMG1", "of its own")],
)
def test_a_wrong_choice_is_refused(table, text, message):
    with pytest.raises(InputError, match=message):
        load_recording(table, target=text)


def test_a_slower_target_is_put_on_the_emgs_clock_and_one_with_no_clock_is_refused(recording, tmp_path):
    np.savez(
        tmp_path / "a.npz", emg=recording.emg, fs=2048, force=FORCE[::16], force_fs=128, torque=FORCE[:99]
    )
    assert load_recording(tmp_path / "a.npz", target="force").targets["force"][:8000] == pytest.approx(
        FORCE[:8000], abs=0.01
    )
    with pytest.raises(InputError, match="cannot be put on the EMG's clock"):
        load_recording(tmp_path / "a.npz", target="torque")


@pytest.mark.parametrize(
    ("targets", "message"), [({"force": FORCE[:9]}, "one value per EMG sample"), ({"a/b": FORCE}, "no slash")]
)
def test_a_recording_refuses_targets_that_do_not_fit_it(recording, targets, message):
    with pytest.raises(InputError, match=message):
        replace(recording, targets=targets)


def test_the_export_has_the_first_as_its_reference(recording, model_file, tmp_path):
    save_recording(replace(recording, targets={"force": FORCE}), tmp_path / "session.h5")
    assert (
        run_cli("export", model_file, tmp_path / "session.h5", "-o", tmp_path / "units.mat").returncode == 0
    )
    signal = loadmat(tmp_path / "units.mat", simplify_cells=True)["signal"]
    assert signal["target"].tolist() == FORCE.tolist()
    assert signal["auxiliaryname"].tolist() == ["force", "angle 0"]
