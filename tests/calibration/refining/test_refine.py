"""Further recordings give a model more units under the same ids, and never a worse one."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from harmonica_calibrate import calibrate, refine
from harmonica_calibrate.default import found
from harmonica_calibrate.refining.pieces import MOST_HELD_OUT, PIECE_S, InMemory, cut_pieces
from harmonica_rt import Decoder, InputError, Recording, load_model, save_model, save_recording
from harmonica_rt.simulation import disturbances
from harmonica_rt.simulation.muscle import Muscle
from tests.formats.test_model_file import VERSION_1, VERSION_3
from tests.support import two_efforts, world
from tests.support.cli import run_cli
from tests.support.decoding import in_turn, score_model, trusted_f1
from tests.support.hand import outputs_of
from tools.takes.sitting import Script, record_script


def true_units(model, take):
    return {each.unit: each.true_unit for each in score_model(model, take).matches if each.agreement.f1 > 0.8}


def held(model, take):
    return sum(
        f1 >= 0.9 for f1 in trusted_f1(model, Decoder(model).push(take.emg, take.angle), take).values()
    )


def outcomes(model):
    return [each.outcome for each in model.evidence.level_gains]


def test_a_stronger_effort_adds_a_level_and_its_units(sitting, tmp_path):
    save_model(old := sitting.model, tmp_path / "model.h5")
    save_recording(sitting.take(12, 0.4, seed=4), tmp_path / "push.h5")
    done = run_cli(
        "refine", "model.h5", "push.h5", "-o", "model.h5", "--overwrite", cwd=tmp_path, timeout=300
    )
    new, gentle, strong = load_model(tmp_path / "model.h5"), sitting.take(6), sitting.take(6, 0.38, seed=5)

    assert outcomes(new) == ["too little time", "added"]
    before, after = true_units(old, gentle), true_units(new, gentle)
    assert before.items() <= after.items()
    added = {unit.id for unit in new.units} - {unit.id for unit in old.units}
    assert len(added) >= 3
    assert old.next_id <= min(added) <= max(added) < new.next_id
    assert {true_units(new, strong).get(unit) for unit in added}.isdisjoint(before.values())
    assert held(new, strong) >= held(old, strong) + 10
    assert held(new, gentle) >= held(old, gentle) - 1
    gain = new.evidence.level_gains[-1]
    for text in done.stdout, (tmp_path / "model.report.html").read_text("utf-8"):
        assert f"{gain.before.units} to {gain.after.units}" in text
        assert f"{len(old.units)} kept, {len(added)} added, 0 lost" in text


def test_units_that_are_silent_in_the_recording_keep_their_ids():
    old, take = two_efforts.model(), two_efforts.use()
    new = refine(old, [two_efforts.record([False] * 3, 4.0, seed=3)])
    assert true_units(new, take) == true_units(old, take)
    assert len(new.units) == 4


def test_filters_that_do_worse_on_held_out_time_are_not_kept(monkeypatch):
    fit_passes = found.fit_passes

    def deafened(*arguments):
        level, onsets = fit_passes(*arguments)
        units = [
            replace(
                unit,
                filters=tuple(
                    replace(f, detector=replace(f.detector, threshold=f.detector.threshold + 0.5))
                    for f in unit.filters
                ),
            )
            for unit in level.motor_units
        ]
        return replace(level, motor_units=tuple(units)), onsets

    old = two_efforts.model()
    monkeypatch.setattr(found, "fit_passes", deafened)
    new = refine(old, [two_efforts.record([True] * 3, 4.0, seed=3)])
    assert outcomes(new) == ["too little time", "no better"]
    assert [level.motor_units for level in new.levels] == [level.motor_units for level in old.levels]


def test_a_steady_repeat_of_the_calibrations_effort_is_not_too_little():
    take, lap = world.record(8.0, seed=0), world.record(10.0)
    model = calibrate(take, spikes=dict(enumerate(take.true_spikes))).without([3])
    assert len(refine(model, [in_turn(lap, lap).part(slice(15 * 2048))]).units) == world.UNITS


def test_a_faulty_stretch_teaches_nothing():
    old = two_efforts.model()
    sound, other = two_efforts.record([True] * 3, 4.0, seed=3), two_efforts.record([True], 7.0, seed=4)
    backwards = replace(other, emg=other.emg[:, ::-1], angle=other.angle * 0 + 70)
    alone, after_a_fault = refine(old, [sound]), refine(old, [backwards, sound])
    for one, two in zip(alone.grids[0].templates, after_a_fault.grids[0].templates, strict=True):
        np.testing.assert_array_equal(one.muap, two.muap)
    before, after = (
        {each.id: each.variances[0, 0] for each in model.grids[0].templates} for model in (old, alone)
    )
    assert all(after[unit] < 0.95 * before[unit] for unit in before)


def test_targets_give_outputs_and_decode_compares_them_with_amplitude(tmp_path):
    def pushing(seed, *steps):
        take = two_efforts.record(steps, 2.0, seed=seed)
        return replace(take, targets={"grip": np.repeat(np.where(steps, 1.0, 0.0), 4096)})

    new, later = refine(two_efforts.model(), [pushing(3, *[True, True, False] * 4)]), pushing(4, 0, 1, 0, 1)
    (gain,) = new.evidence.output_gains
    assert (gain.name, np.isnan(gain.error_before), gain.error_after < 0.2) == ("grip", True, True)

    save_model(new, tmp_path / "new.h5")
    save_recording(later, tmp_path / "later.h5")
    table = run_cli("decode", "new.h5", "later.h5", "-o", "spikes.csv", cwd=tmp_path).stdout
    error, amplitudes = (float(each[:-1]) / 100 for each in table.partition("grip")[2].split()[:2])
    samples, _, outputs = outputs_of(new, later)
    misses = (outputs[:, 0] - later.targets["grip"][samples - 1])[32:]
    assert error == pytest.approx(np.sqrt(np.mean(misses**2)), abs=0.002)
    assert 0.02 < amplitudes < 0.3


def test_a_version_3_model_is_refined_under_its_ids():
    record = partial(two_efforts.record, channels=slice(None, None, 4))
    old, unseen = load_model(VERSION_3), record([False, True], 2.0)
    new = refine(old, [record([True] * 3, 4.0, seed=3)])
    assert true_units(new, unseen) == true_units(old, unseen)
    assert {each.id for each in new.grids[0].templates} >= {unit.id for unit in old.units}


KINDS = {
    "no sensor": (lambda take: replace(take, angle=None), None),
    "two grids": (lambda take: take, {"even": range(0, 16, 2), "odd": range(1, 16, 2)}),
    "another rate": (
        lambda take: replace(
            take,
            emg=resample_poly(take.emg, 1, 2),
            angle=take.angle[::2],
            rate_hz=1024,
            true_spikes=tuple(each // 2 for each in take.true_spikes),
        ),
        None,
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_any_kind_of_model_is_refined_and_can_be_saved(kind, tmp_path):
    change, grids = KINDS[kind]
    first, more, later = (
        change(two_efforts.record([True], each, seed)) for seed, each in enumerate((6, 12, 4))
    )
    old = calibrate(first, grids=grids)
    save_model(refine(old, [replace(more, emg=1000 * more.emg)]), tmp_path / "new.h5")
    new = load_model(tmp_path / "new.h5")
    assert true_units(new, later) == true_units(old, later)
    assert (len(new.units), "too little time" in outcomes(new)) == (4, False)


def test_another_muscle_is_refused(sitting):
    other = record_script(Muscle(13, channels=32, units=30), Script(((0, 0.24), (12, 0.24))), 0)
    with pytest.raises(InputError, match=r"do not show this model's units|too little sound EMG"):
        refine(sitting.model, [other])


REFUSALS = {
    "refining needs 10 s": lambda take: take.part(slice(9000)),
    "at 2000 Hz, but the model has 16 at 2048": lambda take: replace(take, rate_hz=2000),
    "too little sound EMG.*`bad_channels`": lambda take: disturbances.flatten_channels(take, [7]),
    "too little sound EMG at any one effort. Record": lambda take: in_turn(
        take.part(slice(4096)), replace(take, emg=world.record(12.0, resting=True).emg[:, ::2])
    ),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_cannot_be_learnt_from_is_refused(message):
    with pytest.raises(InputError, match=message):
        refine(two_efforts.model(), [REFUSALS[message](two_efforts.record([True] * 3, 4.0))])


def test_a_version_1_model_says_how_to_get_one_that_can_be_refined(recording):
    with pytest.raises(InputError, match="--from MODEL"):
        refine(load_model(VERSION_1), [recording])


@given(st.lists(st.integers(0, 2000), min_size=1, max_size=5))
def test_pieces_cover_each_recording_and_hold_out_a_bounded_time(lengths_s):
    sources = [InMemory(Recording(np.zeros((64 * each + 3, 0)), 64)) for each in lengths_s]
    pieces = cut_pieces(sources, 16)
    for source, length_s in zip(sources, lengths_s, strict=True):
        edges = [0, *(edge for each in pieces if each.source is source for edge in (each.start, each.end))]
        assert (edges[:-1:2], edges[-1]) == (edges[1::2], 64 * length_s)
    assert all(each.start < each.held_out <= each.end <= each.start + 1.5 * 64 * PIECE_S for each in pieces)
    assert sum(each.held_out < each.end for each in pieces) == min(len(pieces), MOST_HELD_OUT)
