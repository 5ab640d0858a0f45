"""What is called trusted is true, unit by unit, through all that a sitting brings."""

from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonica_rt import Decoder, Spikes
from harmonica_rt.scoring.agreement import agreement
from harmonica_rt.simulation import disturbances
from tests.support import world
from tests.support.decoding import false_share, follow, times, trusted_f1
from tests.support.models import two_grids
from tests.support.sitting import EFFORT

CHANGES = {
    "strong": ({"effort": ((0, 0.2), (1, 0.2), (2, 0.5))}, "effort_high"),
    "tired": ({"slowing": ((0, 0), (2, 0.2))}, "waveforms_changed"),
    "shifted": ({"shift_mm": ((0, 0), (2, 7))}, "waveforms_changed"),
    "slid as if by the joint": ({"shift_mm": ((0, 0), (2, 5))}, "angle_wrong"),
}


def test_under_the_calibrations_conditions_nearly_all_is_trusted(sitting):
    take = sitting.take(8)
    spikes, diagnoses = follow(sitting.model, take)
    assert {each.state for each in diagnoses} == {"running"}
    assert spikes.trusted.mean() > 0.95
    assert np.mean([f1 >= 0.9 for f1 in trusted_f1(sitting.model, spikes, take).values()]) > 0.8


@pytest.mark.parametrize("adapt", [False, True])
def test_adapting_is_advised_only_where_it_is_off(sitting, adapt):
    _, diagnoses = follow(sitting.model, sitting.take(4, shift_mm=((0, 0), (1, 7))), adapt=adapt)
    said = [dict(zip(each.reasons, each.details, strict=True)).get("waveforms_changed") for each in diagnoses]
    assert {"--adapt" in each for each in said if each} == {not adapt}


@pytest.mark.parametrize("change", CHANGES)
def test_beyond_them_false_spikes_are_not_trusted_and_the_cause_is_named(sitting, change):
    script, cause = CHANGES[change]
    take = sitting.take(8, **script)
    spikes, diagnoses = follow(sitting.model, take)
    assert false_share(sitting.model, spikes, take, sitting.identities, 3) > 0.15
    assert false_share(sitting.model, spikes.where(spikes.trusted), take, sitting.identities, 3) < 0.05
    assert cause in diagnoses[-1].reasons
    assert {(each.scale, "scale" in each.reasons) for each in diagnoses} == {(1, False)}


def test_health_estimates_each_units_present_f1(sitting):
    estimated, true = [], []
    for script in ({}, {"slowing": ((0, 0.08),)}, {"shift_mm": ((0, 2),)}, {"shift_mm": ((0, 4),)}):
        take = sitting.take(8, **script)
        spikes, diagnoses = follow(sitting.model, take)
        for column, match in enumerate(sitting.identities):
            figures = [each.health[column] for each in diagnoses[16:] if np.isfinite(each.health[column])]
            if len(due := take.true_spikes[match.true_unit]) > 30:
                estimated.append(np.mean(figures))
                true.append(agreement(spikes.train(match.unit), due, take.rate_hz).f1)
    assert np.corrcoef(estimated, true)[0, 1] > 0.85
    assert np.mean(np.abs(np.subtract(estimated, true))) < 0.1


def test_units_are_taken_back_once_a_strong_effort_is_over(sitting):
    _, diagnoses = follow(sitting.model, sitting.take(9, ((0, 0.5), (3, 0.5), (3.5, 0.22))))
    assert len(diagnoses[22].set_aside) > len(sitting.model.units) / 3
    assert (len(diagnoses[-1].set_aside) <= 1, diagnoses[-1].reasons) == (True, ())


@pytest.mark.parametrize("gain", [0.2, 4])
def test_a_change_of_gain_is_not_running_while_it_is_measured(sitting, gain):
    take = times(gain, sitting.take(6), start_s=2)
    spikes, diagnoses = follow(sitting.model, take, step_s=1 / 32)
    wrong = [each.state for each in diagnoses[64 + 4 :] if each.scale == 1]
    assert (len(wrong) > 8, "running" in wrong) == (True, False)
    assert (diagnoses[-1].state, diagnoses[-1].scale) == ("running", pytest.approx(1 / gain, rel=0.12))
    assert false_share(sitting.model, spikes.where(spikes.trusted), take, sitting.identities) < 0.03


def test_the_drive_is_the_grids_effort_from_0_to_1_whichever_units_are_missing(sitting):
    model = sitting.model
    take = sitting.take(12, ((0, EFFORT), (4, EFFORT), (4.2, 0.15), (8, 0.15), (8.2, 0)))
    diagnoses = follow(model, take)[1]
    drives, efforts = np.transpose([(each.drive, each.outputs["effort"]) for each in diagnoses])
    assert drives[8:32].mean() == pytest.approx(1, abs=0.12)
    assert drives[42:64].mean() == pytest.approx(efforts[42:64].mean(), abs=0.03)
    assert drives[-1] < 0.01
    fewer = model.without(unit.id for unit in model.units[::3])
    assert [each.drive for each in follow(fewer, take)[1]] == pytest.approx(drives, abs=0.01)


@pytest.mark.parametrize("filling", [0.0, np.nan])
def test_a_withheld_grid_does_not_stall_the_other(model, recording, filling):
    model, take = two_grids(model, recording)
    take.emg[2048:, world.CHANNELS :] = filling
    spikes, diagnoses = follow(model, take)
    last = diagnoses[-1]
    assert (last.state, last.reasons, last.set_aside) == ("running", ("grid_withheld",), (4, 5, 6, 7))
    assert "'second'" in last.details[0]
    late = spikes.where(spikes.samples > 2200)
    assert (late.trusted.all(), set(late.units.tolist())) == (True, {0, 1, 2, 3})
    assert last.drive == pytest.approx(diagnoses[7].drive, rel=0.25)


@pytest.mark.parametrize("fault", ["flat", "nan", "noise"])
@pytest.mark.parametrize("lost", ["", "second"], ids=["working", "resting"])
def test_a_lost_grid_has_no_drive_and_raises_none(model, recording, lost, fault):
    model_alone = model
    model, take = two_grids(model, recording)
    take.emg[:, world.CHANNELS :] = world.record(resting=True).emg
    before = follow(model, take)[1]
    channels = slice(world.CHANNELS, None) if lost else slice(world.CHANNELS)
    noise = 0.5 * np.random.default_rng(0).standard_normal((4096, world.CHANNELS))
    take.emg[4096:, channels] = {"flat": 0, "nan": np.nan, "noise": noise}[fault]
    after = follow(model, take)[1]
    assert all(then.drive >= now.drive for then, now in zip(before, after, strict=True))
    assert before[-1].drives == {"": follow(model_alone, recording)[1][-1].drive, "second": 0}
    assert before[-1].drive > 0.5
    assert after[-1].drives == before[-1].drives | {lost: None}


def test_there_is_no_drive_while_stalled(model, recording):
    decoder = Decoder(model)
    decoder.push(recording.emg[:4096], recording.angle[:4096])
    assert decoder.diagnose().drive > 0.5
    decoder.push(recording.emg[4096:4160], np.full(64, 200))
    found = decoder.diagnose()
    assert found.state == "stalled"
    assert found.drive == 0
    assert found.drives == {"": None}
    assert found.rates_hz == (0,) * world.UNITS
    assert len(decoder.push(recording.emg[4160:6000], np.full(1840, 200))) == 0


def test_a_reason_from_outside_withholds_spikes_as_one_of_the_signal_does(model, recording):
    decoder, free = Decoder(model), Decoder(model).push(recording.emg, recording.angle)
    decoder.set_reasons("link", {"emg_late": "Late."})
    late = decoder.push(recording.emg[:2048], recording.angle[:2048])
    decoder.set_reasons("link", {"angle_absent": "Absent."})
    absent = list(decoder.decode(recording.emg[2048:4096], recording.angle[2048:4096]))
    decoder.set_reasons("link", {})
    cleared = decoder.push(recording.emg[4096:], recording.angle[4096:])
    assert len(late) > 0
    assert not late.trusted.any()
    assert not any(len(each.spikes) for each in absent)
    assert cleared.trusted.all()
    assert len(late) + sum(each.withheld_spikes for each in absent) + len(cleared) == len(free)


def test_spikes_come_back_as_degraded_before_the_state_is_running_again(model, recording):
    angle = recording.angle.copy()
    angle[2048:3000] = np.nan
    states = [each.state for each in follow(model, replace(recording, angle=angle), step_s=1 / 64)[1]]
    assert [state for state, _ in groupby(states)] == ["running", "stalled", "degraded", "running"]
    assert states.count("degraded") == 1


def test_a_grid_that_fails_its_check_again_and_again_is_not_running_in_between(model):
    take = world.record(7.0)
    take.emg[2048:10240] = np.roll(take.emg[2048:10240], 2, axis=1)  # a connector put in askew
    states = [each.state for each in follow(model, take, step_s=1 / 64)[1]]
    assert ("running" in states[128:320], states[-1]) == (False, "running")


def test_lost_samples_cast_the_same_doubt_whether_skipped_or_given_as_nan(model, recording):
    gapped = disturbances.lose_samples(recording, 1, 1.25)
    as_nan, decoder = Decoder(model).push(gapped.emg, gapped.angle), Decoder(model)
    before = decoder.push(recording.emg[:2048], recording.angle[:2048])
    decoder.skip(512)
    skipped = Spikes.join([before, decoder.push(recording.emg[2560:], recording.angle[2560:])])
    for spikes in (as_nan, skipped):
        untrusted = spikes.emitted_samples[~spikes.trusted] / world.RATE_HZ
        assert 1.25 < untrusted.min() < 1.4 < 1.65 < untrusted.max() < 1.8


def test_a_still_joint_with_a_noisy_sensor_is_not_taken_for_one_in_radians(model):
    take = world.record(4.0, sweep_hz=0)
    noise = np.random.default_rng(0).normal(0, 0.3, len(take.emg) // 16).repeat(16)
    assert Decoder(model).push(take.emg, noise).trusted.all()


@given(st.lists(st.integers(0, 8192), max_size=12))
def test_any_chunking_gives_the_same_verdicts(model, recording, cuts):
    take = disturbances.slip_grid(disturbances.flatten_channels(recording, [5], 0.5, 1), 8, 2.5, electrodes=2)
    take, edges = (
        replace(take, angle=1.12 * take.angle * (np.arange(8192) < 4000)[:, None]),
        [0, *sorted(cuts), 8192],
    )
    whole, decoder = Decoder(model).push(take.emg, take.angle), Decoder(model)
    pieces = Spikes.join(decoder.push(take.emg[a:b], take.angle[a:b]) for a, b in pairwise(edges))
    assert 0 < whole.trusted.sum() < (~whole.doubtful).sum() < len(whole)
    assert (pieces.trusted.tolist(), pieces.doubtful.tolist()) == (
        whole.trusted.tolist(),
        whole.doubtful.tolist(),
    )
