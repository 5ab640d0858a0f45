import shutil
from dataclasses import is_dataclass, replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonica_rt import Decoder, InputError, load_model, save_model
from tests.support import world
from tests.support.decoding import score_model

VERSION_1 = Path(__file__).with_name("model_v1.h5")
VERSION_2 = Path(__file__).with_name("model_v2.h5")
VERSION_2_POSE = Path(__file__).with_name("model_v2_pose.h5")


def as_plain(part):
    if is_dataclass(part):
        return {name: as_plain(value) for name, value in vars(part).items()}
    return [as_plain(each) for each in part] if isinstance(part, tuple) else part


def stored_names(path):
    with h5py.File(path) as file:
        names = {*file.attrs}
        file.visititems(lambda name, node: names.update([name, *(f"{name}@{key}" for key in node.attrs)]))
    return names


def test_a_version_1_file_still_finds_its_units():
    """It is the default recipe's calibration of channels 0, 4, ... 28 of the tiny world."""
    assert score_model(load_model(VERSION_1), world.record(seed=7)).yield_at(0.95) == 4


def test_a_version_2_file_still_adapts():
    """It is such a calibration too, made from the file of version 1."""
    model, take = load_model(VERSION_2), world.record(seed=7)
    decoder = Decoder(model, adapt=True)
    decoder.push(take.emg, take.angle)
    assert decoder.diagnose().adaptation.updates == 3
    assert score_model(decoder.adapted_model(), take).yield_at(0.95) == 4


def test_a_version_2_file_with_a_pose_still_needs_no_angle():
    """Release 0338983 wrote it, from the same channels without their angle."""
    model = load_model(VERSION_2_POSE)
    assert model.estimates_pose
    assert score_model(model, replace(world.record(seed=7), angle=None)).yield_at(0.95) == 4


def test_a_memory_that_does_not_suit_its_grid_is_refused(tmp_path):
    model = load_model(VERSION_2)
    grid = model.grids[0]
    save_model(
        replace(model, grids=(replace(grid, memory=replace(grid.memory, peak_frame=3)),)),
        tmp_path / "model.h5",
    )
    with pytest.raises(InputError, match="the memory"):
        load_model(tmp_path / "model.h5")


@pytest.mark.parametrize("path", [VERSION_1, VERSION_2, VERSION_2_POSE], ids=lambda path: path.stem)
def test_a_file_of_each_version_opens_whole(tmp_path, path):
    model = load_model(path)
    save_model(model, tmp_path / "again.h5")
    assert stored_names(path) <= stored_names(tmp_path / "again.h5")
    np.testing.assert_equal(as_plain(load_model(tmp_path / "again.h5")), as_plain(model))


@pytest.mark.parametrize("static", [False, True])
def test_a_model_comes_back_as_it_was_saved(tmp_path, static):
    labels = tuple(f"µ={n}<b>" * (n % 3) for n in range(world.CHANNELS))
    model = replace(world.model(static=static), labels=labels, emg_unit="µV")
    save_model(model, tmp_path / "model.h5")
    np.testing.assert_equal(as_plain(load_model(tmp_path / "model.h5")), as_plain(model))


def test_a_newer_format_is_refused(tmp_path):
    with h5py.File(shutil.copy(VERSION_1, tmp_path), "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match=r"format 99.*Upgrade"):
        load_model(tmp_path / VERSION_1.name)


def test_a_recording_is_not_a_model(recording_file):
    with pytest.raises(InputError, match="is not a model"):
        load_model(recording_file)


def test_arrays_that_would_send_the_decoder_out_of_bounds_are_refused(model, tmp_path):
    grid = model.grids[0]
    save_model(replace(model, grids=(replace(grid, channels=grid.channels + 1),)), tmp_path / "model.h5")
    with pytest.raises(InputError, match="the channels"):
        load_model(tmp_path / "model.h5")


@settings(max_examples=25)
@given(share=st.floats(0, 1, exclude_max=True), cut=st.booleans())
def test_damage_is_refused_or_harmless(tmp_path_factory, share, cut):
    content = bytearray(VERSION_1.read_bytes())
    at = int(share * len(content))
    content[at] ^= 0x55
    path = tmp_path_factory.mktemp("damaged") / "model.h5"
    path.write_bytes(content[:at] if cut else content)
    try:
        model = load_model(path)
    except InputError:
        return
    np.testing.assert_equal(as_plain(model), as_plain(load_model(VERSION_1)))


def test_an_interrupted_save_leaves_the_old_file_and_no_other(model, tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    path = tmp_path / "model.h5"
    path.write_text("old")
    monkeypatch.setattr(h5py.Group, "create_dataset", interrupt)
    with pytest.raises(KeyboardInterrupt):
        save_model(model, path, overwrite=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
