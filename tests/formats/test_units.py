"""The EMG is what is measured in volts, at the scale that its file states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harmonica_rt import load_recording
from tests.support import writers
from tests.support.c3d_files import c3d_file

EMG = writers.counts()
MUSCLES = ("Soleus", "Tibialis", "Rectus", "Biceps", "Vastus", "Gluteus")


def as_c3d(folder, values, labels, units):
    return c3d_file(folder / "a.c3d", values, labels, units)


def as_table(folder, values, labels, units):
    headings = (f"{label} [{unit}]" for label, unit in zip(labels, units, strict=True))
    return writers.table(folder / "a.csv", dict(zip(headings, values.T, strict=True)), above="fs = 2048\n")


def as_arrays(folder, values, labels, units):
    parts = {"loads": slice(-6), "muscles": slice(-6, None)}
    about = {"fs": 2048} | {f"{name}/labels": labels[part] for name, part in parts.items()}
    about |= {f"{name}/units": units[part] for name, part in parts.items()}
    return writers.hdf5(folder / "a.h5", {name: values[:, part] for name, part in parts.items()}, about)


@pytest.mark.parametrize("write", [as_c3d, as_table, as_arrays])
@pytest.mark.parametrize("unit", ["Nmm", "N.mm", "ft*lbf", "furlongs"])
def test_no_other_quantity_wins_over_volts(tmp_path, write, unit):
    labels, units = [*(f"P{n}" for n in range(16)), *MUSCLES], [unit] * 16 + ["uV"] * 6
    values = np.hstack([writers.counts(channels=16, seed=1), EMG])
    assert_array_equal(load_recording(write(tmp_path, values, labels, units)).emg, EMG)


@pytest.mark.parametrize("unit", ["", "counts"])
def test_an_unscaled_grid_does_not_yield_to_one_input_in_volts(tmp_path, unit):
    labels, units = [*(f"Ch{n}" for n in range(6)), "Spare"], [unit] * 6 + ["V"]
    assert_array_equal(load_recording(as_c3d(tmp_path, EMG[:, [*range(6), 0]], labels, units)).emg, EMG)


def test_nwbs_conversions_and_offset_are_applied(tmp_path):
    gains = np.arange(1.0, 7)
    arrays = {"acquisition/grid/data": EMG.astype("i2"), "acquisition/grid/channel_conversion": gains}
    about = {"unit": "volts", "conversion": 2e-7, "offset": 1e-4, "rate": 2048.0}
    path = writers.hdf5(
        tmp_path / "a.nwb", arrays, {f"acquisition/grid/data/{k}": v for k, v in about.items()}
    )
    recording = load_recording(path)
    assert_allclose(recording.emg, EMG * gains * 2e-7 + 1e-4, atol=1e-9)
    assert not any("no size" in note for note in recording.notes)


@pytest.mark.parametrize(
    ("unit", "factor", "is_absurd"),
    [("V", 3, True), ("uV", 1e-6, True), ("V", 1e-3, False), ("uV", 1, False)],
)
def test_a_unit_that_makes_the_emg_absurd_is_questioned(tmp_path, unit, factor, is_absurd):
    notes = load_recording(writers.npz(tmp_path / "a.npz", emg=EMG * factor, fs=2048, unit=unit)).notes
    assert any("no size for EMG" in note for note in notes) == is_absurd


@pytest.mark.parametrize(("first", "is_noted"), [(1, True), (0, False)])
def test_a_number_that_is_another_columns_label_gets_a_note(tmp_path, first, is_noted):
    path = writers.npz(tmp_path / "a.npz", emg=EMG, fs=2048, labels=[str(first + n) for n in range(6)])
    recording = load_recording(path, channels="1-5")
    assert_array_equal(recording.emg, EMG[:, 1:])
    assert any("'1' is column 0, '5' is column 4" in note for note in recording.notes) == is_noted
