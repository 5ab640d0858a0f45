"""Programs that use only what the manual shows, and so must keep working."""

import csv
from pathlib import Path

import numpy as np
import pytest

from harmonica_calibrate import Settings, calibrate
from harmonica_rt import Decoder, Recording, Spikes, load_model, load_recording, save_model, save_recording
from tests.support.cli import run_cli


def test_a_notebook(model, recording, tmp_path):
    save_recording(Recording(recording.emg, recording.rate_hz, recording.angle), tmp_path / "take.h5")
    save_model(model.without([2]), tmp_path / "model.h5", overwrite=True)
    take, decoder = (
        load_recording(tmp_path / "take.h5", end=3),
        Decoder(load_model(tmp_path / "model.h5"), scale=1),
    )
    first = decoder.push(take.emg[:2048], take.angle[:2048])
    decoder.skip(64)
    second, sources = decoder.push_with_sources(take.emg[2112:], take.angle[2112:])
    train = Spikes.join([first, second.where(second.scores > 0.5)]).train(3)
    assert np.abs(train[:, None] - recording.true_spikes[3]).min(axis=1).max() <= 1
    assert (len(train) > 40, sources.shape) == (True, (4032, 3))
    found = decoder.diagnose()
    assert (found.bad_channels, found.withheld, found.scale, min(found.health) > 0.7) == ((), (), 1, True)
    assert Settings("default", "none", 0.9, 1, "cpu").min_quality == 0.9


def test_a_script_that_reads_the_table(model_file, recording_file, tmp_path):
    done = run_cli(
        "decode", model_file, recording_file, "-o", tmp_path / "spikes.csv", "--exclude-units", "0"
    )
    assert done.returncode == 0
    with Path(tmp_path, "spikes.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert rows[0][:5] == ["unit", "sample", "time_s", "emitted_sample", "score"]
    assert {row[0] for row in rows[1:]} == {"1", "2", "3"}


def test_a_notebook_that_adapts_an_old_model_and_calibrates_from_it(recording, tmp_path):
    old = load_model(Path(__file__).parent / "formats" / "model_v2.h5")
    decoder = Decoder(old, scale=None, adapt=True, estimate_angle=True)
    spikes = decoder.push(recording.emg)
    assert len(spikes.where(spikes.trusted & ~spikes.doubtful)) > 150
    found = decoder.diagnose()
    assert [found.state, found.reasons, found.details, found.set_aside] == ["running", (), (), ()]
    assert [found.angle_source, len(found.pose)] == ["estimate", 1]
    assert 0.7 < found.drive < 1.3
    assert found.adaptation.state == "following"
    save_model(decoder.adapted_model(), tmp_path / "evening.h5")

    stages, settings = [], Settings("default", "auto", 0.85, 0, "cpu", 12.0)
    new = calibrate(
        recording,
        settings,
        progress=lambda stage, share: stages.append(stage),
        start_from=load_model(tmp_path / "evening.h5"),
    )
    assert {unit.id for unit in new.units} == {unit.id for unit in old.units}
    assert max(unit.quality.delay_ms for unit in new.units) <= 12
    assert stages


def test_no_spike_is_trusted_by_default():
    with pytest.raises(TypeError, match="trusted"):
        Spikes(*np.ones((4, 1)))
