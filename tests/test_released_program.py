"""Programs as they were written for each release. Do not bring them up to date."""

import csv
from pathlib import Path

import numpy as np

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
    kept = second.scores > 0.5
    own = Spikes(second.units[kept], second.samples[kept], second.emitted_samples[kept], second.scores[kept])
    train = Spikes.join([first, own]).train(3)
    assert np.abs(train[:, None] - recording.true_spikes[3]).min(axis=1).max() <= 1
    assert (len(train) > 40, sources.shape) == (True, (4032, 3))
    found = decoder.diagnose()
    assert (found.bad_channels, found.withheld, found.scale, min(found.health) > 0.7) == ((), (), 1, True)
    assert Settings("default", "none", 0.9, 1, "cpu").min_quality == 0.9


def test_a_script_that_reads_the_table(model_file, recording_file, tmp_path):
    done = run_cli(
        "decode", model_file, recording_file, "-o", tmp_path / "spikes.csv", "--exclude-units", "0"
    )
    assert " spikes of 3 units in 4 s." in done.stdout
    with Path(tmp_path, "spikes.csv").open(newline="") as file:
        rows = list(csv.reader(file))
    assert rows[0][:5] == ["unit", "sample", "time_s", "emitted_sample", "score"]
    assert {row[0] for row in rows[1:]} == {"1", "2", "3"}


def test_a_notebook_of_release_0338983(recording, tmp_path):
    old = load_model(Path(__file__).parent / "formats" / "model_v2.h5")
    decoder = Decoder(old, scale=None, adapt=True, estimate_angle=True)
    spikes = decoder.push(recording.emg)
    assert len(spikes.where(spikes.trusted & ~spikes.doubtful)) > 150
    found = decoder.diagnose()
    assert [found.state, found.reasons, found.details, found.set_aside] == ["running", (), (), ()]
    assert [found.angle_source, len(found.pose)] == ["estimate", 1]
    assert 0.7 < found.drive < 1.3
    assert vars(found.adaptation).keys() >= {"state", "updates", "refused", "moved"}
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
    assert "small: Finding units" in stages
