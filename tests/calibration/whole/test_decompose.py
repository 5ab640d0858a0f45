from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.signal import resample_poly

from harmonica_calibrate import Settings, calibrate, decompose
from harmonica_rt import InputError, Recording, measure_units
from harmonica_rt.columns.sites import layout_of, named_sites
from harmonica_rt.scoring.matching import score
from tests.support import world
from tests.support.trapezoids import decomposed, trial


def matches(result, take):
    trains = {unit.id: unit.samples for unit in result.units}
    return score(trains, take.true_spikes, take.rate_hz).matches


def true_units(result, take):
    return {each.unit: each.true_unit for each in matches(result, take) if each.agreement.f1 >= 0.97}


def test_each_unit_is_followed_from_recruitment_to_derecruitment():
    result, force = decomposed(), trial().targets["force"]
    assert true_units(result, trial()) == {unit: unit for unit in range(6)}  # numbered by recruitment
    for match, row, true in zip(
        sorted(matches(result, trial()), key=lambda each: each.unit),
        measure_units(result),
        trial().true_spikes,
        strict=True,
    ):
        assert (row.recruitment_threshold, row.derecruitment_threshold) == pytest.approx(
            force[true[[0, -1]]], abs=0.02
        )
        steady = np.diff(true[force[true] == force.max()]) / 2048
        assert row.plateau_rate_hz == pytest.approx(np.mean(1 / steady), rel=0.03)
        assert row.accuracy == pytest.approx(match.agreement.f1, abs=0.03)
        assert (abs(match.agreement.shift) <= 6, row.unreadable_s) == (True, 0)


def test_trials_share_their_ids_while_the_joint_moves_and_another_muscle_gets_none_of_them():
    light, moving, other = decompose([trial(0.15), trial(sweep_deg=40, seed=1), trial(muscle=4)])
    assert true_units(light, trial(0.15)) == {unit: unit for unit in range(4)}
    assert true_units(moving, trial(sweep_deg=40, seed=1)) == {unit: unit for unit in range(6)}
    assert min(unit.id for unit in other.units) == 6
    assert "No unit of the trial before was recognised" in other.warnings[0]


def test_a_models_units_keep_their_ids():
    given = {20 - unit: train for unit, train in enumerate(trial(seed=1).true_spikes[:5])}
    (result,) = decompose([trial()], start_from=calibrate(trial(seed=1), spikes=given))
    assert true_units(result, trial()) == {20 - unit: unit for unit in range(5)} | {21: 5}


def test_a_gap_is_unreadable_at_any_rate_and_no_tensor_leaves_the_device():
    take = trial()
    emg = resample_poly(take.emg, 2, 1)
    emg[6 * 4096 : 7 * 4096] = np.nan
    fast = Recording(emg, 4096, targets={"force": take.targets["force"].repeat(2)})
    with torch.device("meta"):
        (result,) = decompose([fast], Settings(min_quality=0.7, device="cpu"))
    assert len(result.units) == 6
    for unit, row, whole in zip(
        result.units, measure_units(result), measure_units(decomposed()), strict=True
    ):
        assert unit.unreadable.ravel() / 4096 == pytest.approx([6, 7], abs=0.12)
        assert row.accuracy < 0.96
        assert row.plateau_rate_hz == pytest.approx(whole.plateau_rate_hz, rel=0.06)


def test_edited_trains_stay_as_they_are_and_their_accuracy_is_stated():
    true = trial().true_spikes
    given = {9: true[3] + 11, 4: true[5][::2], 5: true[4][:3], 6: true[0][:0]}
    (result,) = decompose([trial()], spikes=given)
    assert {unit.id: unit.samples.tolist() for unit in result.units} == {
        unit: given[unit].tolist() for unit in (4, 5, 9)
    }
    halved, _, whole = measure_units(result)
    assert halved.accuracy < 0.75 < 0.95 < whole.accuracy
    assert whole.amplitude == pytest.approx(measure_units(decomposed())[3].amplitude, rel=0.05)
    assert whole.pnr_db > 25


def test_grids_are_decomposed_apart_and_a_layout_that_the_signal_denies_is_dropped():
    take = world.record(5, sweep_hz=0)
    shuffled = take.emg[:, np.random.default_rng(0).permutation(32)]
    both = replace(
        take,
        emg=np.hstack([take.emg, shuffled[::-1]]),
        angle=None,
        layout=layout_of(named_sites("8x4@8", 64)),
    )
    (result,) = decompose([both], grids={"a": range(32), "b": range(32, 64)})
    assert [unit.grid for unit in result.units] == [*"aaaabbbb"]
    assert [each.members[0] for each in result.recording.layout] == [0]
    assert "was not used for channels 32-63" in result.warnings[0]


def test_noise_gives_no_unit():
    with pytest.raises(InputError, match="No motor unit could be followed"):
        decompose([Recording(np.random.default_rng(0).standard_normal((12_000, 16)), 2048)])
