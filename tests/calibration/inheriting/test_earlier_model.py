"""A calibration from an earlier model keeps the id of each unit that it finds again, and of no other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import resample_poly

from harmonica_calibrate import Settings, calibrate, level_fitter, pipeline, preparation
from harmonica_calibrate.preparing import front_end
from harmonica_rt import Decoder, InputError, load_model, save_model, save_recording
from harmonica_rt.simulation.muscle import Muscle
from tests.formats.test_model_file import VERSION_1
from tests.support import world
from tests.support.cli import run_cli
from tests.support.decoding import score_model
from tests.support.sitting import EFFORT
from tools.takes.sitting import Script, record_script

MOVED = {"shift_mm": ((0, -5),)}


def outcomes(model, outcome):
    return {each.unit for each in model.evidence.fates if each.outcome == outcome}


def test_on_a_grid_put_on_again_ids_stay_with_their_units(sitting, tmp_path):
    newest = max(unit.id for unit in sitting.model.units)
    old = sitting.model.without([1, newest])
    save_model(old, tmp_path / "old.h5")
    save_recording(sitting.take(10, EFFORT, fastest_hz=None, **MOVED), tmp_path / "again.h5")
    done = run_cli("calibrate", "again.h5", "--from", "old.h5", cwd=tmp_path, timeout=300)
    new = load_model(tmp_path / "again.model.h5")

    kept, added, lost = (outcomes(new, each) for each in ("kept", "added", "lost"))
    own = {each.unit: each.true_unit for each in sitting.identities}
    now = {each.unit: each for each in score_model(new, sitting.take(6, seed=2, **MOVED)).matches}
    assert (kept | lost, kept | added) == ({unit.id for unit in old.units}, set(now))
    assert [unit for unit in kept if now[unit].true_unit != own[unit]] == []
    assert sum(now[unit].agreement.f1 >= 0.9 for unit in kept) >= 0.7 * len(old.units)
    assert {own[unit] for unit in lost}.isdisjoint(now[unit].true_unit for unit in added)
    assert own[1] in {now[unit].true_unit for unit in added}  # what was left out comes back as a new unit
    assert newest < min(added) <= max(added) < new.next_id
    summary = f"{len(kept)} kept, {len(added)} added, {len(lost)} lost"
    for text in (done.stdout, (tmp_path / "again.report.html").read_text("utf-8")):
        assert (summary in text, text.count("kept, likeness 0.")) == (True, len(kept))


@pytest.mark.parametrize("seed", [12, 13])
def test_another_muscle_matches_none(sitting, seed):
    other = record_script(
        Muscle(seed, channels=32, units=30), Script(((0, EFFORT), (6, EFFORT)), fastest_hz=None), 0
    )
    new = calibrate(other, start_from=sitting.model)
    assert (outcomes(new, "kept"), len(new.units) > 5) == (set(), True)
    assert min(unit.id for unit in new.units) == sitting.model.next_id


def test_a_version_1_model_becomes_one_that_adapts_and_keeps_its_ids():
    old, take = load_model(VERSION_1), world.record(8.0, seed=3)
    new = calibrate(take, start_from=old)
    unseen = world.record(seed=7)
    before, after = (
        {each.unit: each.true_unit for each in score_model(model, unseen).matches} for model in (old, new)
    )
    assert after == before
    decoder = Decoder(new, adapt=True)
    decoder.push(unseen.emg, unseen.angle)
    assert decoder.diagnose().adaptation.updates == 3


def test_a_unit_that_two_grids_see_keeps_its_id_though_the_other_grids_copy_is_better():
    grids = {"even": range(0, 32, 4), "odd": range(1, 32, 4)}

    def with_noise_on(grid, take):
        emg = take.emg.copy()
        emg[:, grids[grid]] += 0.13 * np.random.default_rng(0).standard_normal((len(emg), 8))
        return replace(take, emg=emg, angle=None)

    still = Settings(conditioning="none")
    old = calibrate(with_noise_on("odd", world.record(6.0, sweep_hz=0)), still, grids=grids)
    take = with_noise_on("even", world.record(6.0, seed=2, sweep_hz=0))
    new = calibrate(take, still, grids=grids, start_from=old)
    assert outcomes(new, "kept") == {unit.id for unit in old.units}
    assert len(new.units) == world.UNITS


def test_ids_are_kept_from_a_model_with_another_frame_rate(monkeypatch):
    take = world.record(6.0, sweep_hz=0)
    take = replace(take, emg=resample_poly(take.emg[:, ::4], 1, 2), rate_hz=1024, angle=None)
    with monkeypatch.context() as as_in_format_2:
        for module in (pipeline, preparation, level_fitter, front_end):
            as_in_format_2.setattr(module, "choose_decimation", lambda rate_hz: 1)
        old = calibrate(take)
    new = calibrate(take, start_from=old)
    assert [old.decimation, new.decimation] == [1, 0.5]
    assert len(outcomes(new, "kept")) == world.UNITS


def test_given_trains_keep_their_ids(recording):
    model = calibrate(recording, spikes=dict(zip((40, 7, 12, 3), recording.true_spikes, strict=True)))
    assert {each.unit: each.true_unit for each in score_model(model, recording).matches} == {
        40: 0,
        7: 1,
        12: 2,
        3: 3,
    }
    assert model.next_id == 41


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"rate_hz": 2000}, {}, "at 2000 Hz, but the earlier model has 32 at 2048"),
        ({}, {"settings": Settings(recipe="paper")}, "--from goes with neither"),
        ({}, {"spikes": [[5]]}, "--from goes with neither"),
    ],
)
def test_what_does_not_go_with_the_earlier_model_is_refused(recording, change, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(replace(recording, **change), start_from=load_model(VERSION_1), **options)
