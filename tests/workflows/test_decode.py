import os
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from harmonica_rt import save_model
from harmonica_rt.formats import opened
from harmonica_rt.formats.session import save_recording
from harmonica_rt.model import Axis
from harmonica_rt.simulation.disturbances import add_channel_noise, lose_samples
from tests.support import world, writers
from tests.support.cli import run_cli


def table(path="spikes.csv"):
    return np.genfromtxt(path, delimiter=",", names=True, dtype=None)


@pytest.fixture
def decode(cli, model):
    def run(recording, *options, model=model):
        save_model(model, "model.h5", overwrite=True)
        if not isinstance(recording, Path):
            save_recording(recording, "take.h5", overwrite=True)
            recording = "take.h5"
        return cli("decode", "model.h5", recording, "-o", "spikes.csv", "--overwrite", *options)

    return run


def test_decode_writes_the_true_spikes_without_importing_torch(
    recording, recording_file, model_file, tmp_path
):
    environment = {**os.environ, "PYTHONPROFILEIMPORTTIME": "1"}
    done = run_cli("decode", model_file, recording_file, "-o", tmp_path / "spikes.csv", env=environment)
    assert done.returncode == 0
    assert " numba\n" in done.stderr
    assert " torch\n" not in done.stderr
    rows = table(tmp_path / "spikes.csv")
    for unit, train in enumerate(recording.true_spikes):
        found = rows["sample"][rows["unit"] == unit]
        assert_allclose(found[found > 512], train[train > 512], atol=1)
    assert_allclose(rows["time_s"], rows["sample"] / 2048, atol=1e-6)
    assert (rows["emitted_sample"] > rows["sample"]).all()


def test_true_spikes_are_scored_and_units_can_be_left_out(decode, recording):
    halved = (recording.true_spikes[0][::2], *recording.true_spikes[1:])
    result = decode(replace(recording, true_spikes=halved), "--exclude-units", "1,2")
    figures = [float(figure) for figure in result.out.splitlines()[1].split()[2:]]
    assert figures == pytest.approx([2 / 3, 0.5, 1, 0.5, 0], abs=0.06)
    assert "of 4 true units: 1 at F1 >= 0.95" in result.out
    assert set(table()["unit"]) == {0, 3}


def test_an_offset_that_the_f1_forgives_is_reported(decode, recording):
    late = replace(recording, true_spikes=tuple(train + 20 for train in recording.true_spikes))
    heading, *rows = decode(late).out.splitlines()[:5]
    assert heading.endswith("offset ms")
    assert [row.split()[-1] for row in rows] == ["-9.8"] * 4


def test_the_same_samples_give_the_same_spikes_in_every_format(decode, model, tmp_path):
    take = world.record(1.5)
    counts, angle = (take.emg / writers.MV_PER_COUNT).round(), take.angle[:, 0].round()
    found = {}
    for name, path in writers.every_format(tmp_path, counts, angle).items():
        assert decode(path, "--scale", 1 if ".otb" in name else writers.MV_PER_COUNT).status == 0
        found[name] = table()[["unit", "sample"]].tolist()
    assert len(found["bare.h5"]) > 60
    assert [name for name in found if found[name] != found["bare.h5"]] == []


def test_a_stretch_keeps_the_files_sample_numbers(decode, recording):
    decode(recording, "--start", 1, "--end", 3)
    found, train = table()["sample"][table()["unit"] == 0], recording.true_spikes[0]
    assert 2048 <= found.min() < found.max() < 6144
    assert_allclose(found[found > 2560], train[(train > 2560) & (train < 6120)], atol=1)


def test_known_units_and_the_order_of_labels_are_undone(decode, recording, model):
    labels = tuple(f"E{n}" for n in range(32))
    decode(recording)
    expected = table()["sample"]
    other = replace(
        recording, emg=1000 * recording.emg[:, ::-1], labels=labels[::-1], emg_unit="µV",
        angle=np.radians(recording.angle), angle_unit="rad",
    )  # fmt: skip
    decode(other, model=replace(model, labels=labels))
    assert_array_equal(table()["sample"], expected)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--fs", 2000], "2000 Hz, but the model was calibrated at 2048 Hz"),
        (["--channels", "0-30"], "31 EMG channels, but the model was calibrated on 32"),
        (["--angle", "none"], "follows 1 joint angle"),
        (["--exclude-units", 9], "no unit 9"),
        (["--exclude-units", "first"], "unit ids"),
        (["--scale", 0], "above 0"),
        (["-o", "take.h5"], "is an input"),
    ],
)
def test_what_does_not_fit_is_refused_and_nothing_is_written(decode, recording, options, message):
    result = decode(recording, *options)
    assert (result.status, message in result.err) == (2, True)
    assert sorted(path.name for path in Path().iterdir()) == ["model.h5", "take.h5"]


def test_a_table_is_not_replaced_unasked(cli, model_file, recording_file):
    Path("spikes.csv").write_text("mine")
    assert cli("decode", model_file, recording_file, "-o", "spikes.csv").status == 2
    assert Path("spikes.csv").read_text() == "mine"


def test_a_model_that_follows_time_takes_its_own_recording_alone(decode, recording, model):
    provenance = replace(model.provenance, input_sha256=recording.sha256())
    timed = replace(model, axes=(Axis("time", 0, 0, 4, model.axes[0].points),), provenance=provenance)
    assert decode(recording, model=timed).status == 0
    assert "follows time" in decode(recording, "--start", 1, model=timed).err


def test_faults_gaps_and_excursions_are_reported_with_their_times(decode, recording):
    assert "Warning" not in decode(recording).err
    faulty = lose_samples(add_channel_noise(recording, [7], 2, 4), 1, 1.25)
    warnings = decode(replace(faulty, angle=faulty.angle * 1.2)).err
    assert "channel 7 failed at 2.1-4.0 s" in warnings
    assert "512 samples (0.25 s) of the EMG are lost" in warnings
    assert "spans -48 to 48, and is outside the calibrated -40 to 40" in warnings
    assert "no spikes are given at" in decode(add_channel_noise(recording, range(20), 2, 4)).err


def test_info_shows_a_model_and_a_recording(cli, model_file, recording_file):
    assert "4 units, for 32 channels at 2048 Hz" in cli("info", model_file).out
    shown = cli("info", recording_file, "--channels", "0-7", "--start", 1).out
    assert "8 channels at 2048 Hz, 6144 samples (3 s) from sample 2048" in shown
    assert "Angle 0: -40 to 40" in shown
    assert "Layout: 4 x 4 at 5 mm, 4 x 4 at 5 mm" in cli("info", recording_file, "--layout", "4x4@5").out


def test_info_lists_the_tracks_as_plain_text_even_where_it_cannot_choose(cli, tmp_path):
    emg = writers.counts()
    result = cli("info", writers.hdf5(tmp_path / "a.h5", {"[red]a": emg, "b\x1b[2J": emg}))
    assert result.status == 2
    assert "[red]a" in result.out
    assert "\x1b" not in result.out + result.err


@pytest.mark.parametrize("options", [(), ("--start", 0.37)])
def test_decoding_in_blocks_gives_what_decoding_at_once_gives(
    cli, model_file, recording, monkeypatch, options
):
    save_recording(recording, "take.h5")
    with h5py.File("take.h5", "r+") as file:
        file["emg"][2990:3100] = np.nan
    said = cli("decode", model_file, "take.h5", "-o", "whole.csv", *options).err
    monkeypatch.setattr(opened, "BLOCK_VALUES", 1000 * 32)
    assert cli("decode", model_file, "take.h5", "-o", "blocks.csv", *options).err == said
    assert "110 samples" in said
    assert Path("whole.csv").read_text() == Path("blocks.csv").read_text()
