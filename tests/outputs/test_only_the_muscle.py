"""An output rises only for a signal that looks like the participant's muscle."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.ndimage import uniform_filter1d

from harmonica_calibrate.outputs.carrying import with_earlier_outputs
from harmonica_rt import InputError, load_model, save_model
from harmonica_rt.simulation import disturbances
from harmonica_rt.views.assessment import judge
from tests.support import plain_muscle
from tests.support.decoding import follow, in_turn, times
from tests.support.hand import TOP, outputs_of
from tests.support.plain_muscle import RATE_HZ, plus
from tools.takes.interference import band_noise, random_interference

GRIP = 0.7


@cache
def holding(channels, effort, seconds=3):
    return plain_muscle.record(channels, seconds, left=(effort,), right=(0,))


def followed(model, take):
    """Whether each block is usable, and the outputs as a motor would smooth them."""
    _, usable, values = outputs_of(model, take)
    return usable, uniform_filter1d(values, 16, axis=0)


@cache
def under_interference(channels):
    """By draw: the highest output at rest, and in a grip the rise and the share that is wrong."""
    model, rest, grip = plain_muscle.model(channels), holding(channels, 0), holding(channels, GRIP)
    plain, rows = followed(model, grip)[1], []
    for seed in range(60):
        added = random_interference(seed, grip.emg.shape, RATE_HZ)
        usable, values = followed(model, plus(grip, added))
        is_wrong = usable & (np.abs(values - plain).max(axis=1) > 0.25)
        rows.append((followed(model, plus(rest, added))[1].max(), (values - plain).max(), is_wrong.mean()))
    return np.transpose(rows)


@pytest.mark.parametrize("channels", [8, 16, 64])
def test_interference_of_any_spectrum_pattern_and_onset_leaves_rest_at_0_and_most_grips_alone(channels):
    at_rest, rises, _ = under_interference(channels)
    assert at_rest.max() < 0.05
    assert np.quantile(rises, 0.8) < 0.25
    assert rises.max() < 0.5


SPILLS = pytest.mark.xfail(strict=True, reason="turning a pattern down spills muscle onto quiet electrodes")


@pytest.mark.parametrize("channels", [pytest.param(8, marks=SPILLS), pytest.param(16, marks=SPILLS), 64])
def test_no_interference_raises_an_output_in_a_grip(channels):
    _, rises, wrong_shares = under_interference(channels)
    assert rises.max() < 0.25
    assert wrong_shares.max() < 0.1


def like_noise(take, channels):
    """A muscle that reaches all electrodes in one pattern, and each with noise of its own besides."""
    rng, effort = np.random.default_rng(0), take.targets["left"][:, None]
    common, own = (band_noise(rng, (len(effort), each), (30, 300), RATE_HZ) for each in (1, channels))
    emg = effort * (common + 0.6 * own) + plain_muscle.NOISE * rng.standard_normal(own.shape)
    return replace(take, emg=emg, targets={"left": take.targets["left"]})


@pytest.mark.parametrize("channels", [8, 32])
@pytest.mark.parametrize("is_stored", [True, False], ids=["format 4", "older"])
def test_a_muscle_that_is_much_like_noise_is_still_followed(channels, is_stored):
    model = plain_muscle.fitted(like_noise(plain_muscle.record(8, 3, **plain_muscle.STEPS), channels))
    if not is_stored:
        model = replace(model, grids=(replace(model.grids[0], signature=None),), readout=None)
    usable, values = followed(model, like_noise(holding(8, GRIP), channels))
    assert usable.all()
    assert values[90:150].mean() > 0.5
    if is_stored:
        rest = like_noise(holding(8, 0), channels)
        assert followed(model, plus(rest, random_interference(3, rest.emg.shape, RATE_HZ)))[1].max() < 0.05


def test_a_muscle_that_cannot_be_guarded_is_not_called_good(hand):
    (grid,) = hand.model.grids
    unguarded = replace(
        hand.model, grids=(replace(grid, signature=replace(grid.signature, foreign_patterns=0)),)
    )
    added = set(judge(unguarded).findings) - set(judge(hand.model).findings)
    assert [each.severity for each in added] == ["weakness"]


def lifted_reference(take, size):
    rng = np.random.default_rng(0)
    return (
        size
        * band_noise(rng, (len(take.emg), 1), (10, 450), RATE_HZ)
        * rng.normal(1, 0.05, take.emg.shape[1])
    )


@pytest.mark.parametrize("channels", [8, 64])
@pytest.mark.parametrize("effort", [0, GRIP])
def test_a_lifted_reference_is_named_and_does_not_stop_the_outputs(channels, effort):
    model, take = plain_muscle.model(channels), holding(channels, effort)
    diagnoses = follow(model, plus(take, lifted_reference(take, 1), 1))[1]
    assert diagnoses[7].reasons == ("no_units",)
    assert {"interference", "disturbed"} & set(diagnoses[-1].reasons)
    assert all(each.usable for each in diagnoses)
    plain = follow(model, take)[1]
    got, due = (np.mean([each.outputs["left"] for each in run[12:20]]) for run in (diagnoses, plain))
    assert got == pytest.approx(due, abs=0.15)


def test_the_muscle_alone_is_never_named_as_interference_or_a_wrong_placement(hand):
    for take in (hand.roaming(15), hand.holding(3, open=(TOP, 0.04), close=(TOP, 0))):
        diagnoses = follow(hand.model, take)[1]
        assert all(each.usable and "interference" not in each.reasons for each in diagnoses)


@pytest.mark.parametrize("size", [0.5, 1, 2])
def test_mild_noise_on_one_electrode_raises_no_output(hand, size):
    take = hand.holding(4, open=(0.2,), close=(0.1,))
    noisy = disturbances.add_channel_noise(take, [12], 1, size=size)
    assert (followed(hand.model, noisy)[1] - followed(hand.model, take)[1]).max() < 0.25 * TOP


@pytest.mark.parametrize("channels", [4, 8, 64])
def test_rest_is_usable_from_the_start_and_stays_0_at_twice_the_gain(channels):
    model, rest = plain_muscle.model(channels), holding(channels, 0)
    _, usable, values = outputs_of(model, rest)
    assert (usable.all(), values.any()) == (True, False)
    assert not outputs_of(model, times(2, rest))[2].any()


def test_a_guess_that_the_gain_has_fallen_stops_the_outputs_and_so_cannot_raise_them(sitting):
    work = sitting.take(3)
    diagnoses = follow(sitting.model, in_turn(work, times(0.3, work), sitting.take(2, 0.0)))[1]
    assert (diagnoses[47].scale > 2, "gain_guessed" in diagnoses[47].reasons) == (True, True)
    assert not any(each.outputs["effort"] for each in diagnoses[40:])


@pytest.mark.parametrize("buffer", [8, 100, 1024])
def test_an_amplifier_that_repeats_its_last_buffer_is_not_usable(buffer):
    take = holding(16, GRIP)
    emg = np.vstack([take.emg[:2048], np.resize(take.emg[2048 - buffer : 2048], (4096, 16))])
    diagnoses = follow(plain_muscle.model(16), replace(take, emg=emg), 1 / 16)[1]
    assert diagnoses[15].usable
    assert {(each.usable, each.state) for each in diagnoses[17:]} == {(False, "stalled")}


def test_a_stream_that_is_mostly_gaps_is_not_usable():
    take, seconds = holding(16, GRIP), np.arange(3 * RATE_HZ) / RATE_HZ
    is_lost = (seconds > 1) & (seconds % 0.012 < 0.008)
    usable = followed(
        plain_muscle.model(16), replace(take, emg=np.where(is_lost[:, None], np.nan, take.emg))
    )[0]
    assert (usable[:64].all(), usable[90:].any()) == (True, False)


def test_cable_sway_is_ridden_out():
    model, take = plain_muscle.model(16), holding(16, GRIP)
    sway = band_noise(np.random.default_rng(0), take.emg.shape, (1, 5), RATE_HZ)
    usable, values = followed(model, plus(take, sway * np.linspace(0, 6, len(sway)).clip(max=1)[:, None]))
    assert usable.all()
    assert np.abs(values - followed(model, take)[1]).max() < 0.1


def test_a_grid_that_is_turned_round_is_named_and_its_outputs_are_not_carried_over():
    model, take = plain_muscle.model(64), plain_muscle.record(64, 3, **plain_muscle.STEPS)
    turned = replace(take, emg=np.roll(take.emg, 16, axis=1), targets={})
    assert all(each.usable for each in follow(model, take)[1])
    assert {(each.usable, "placement" in each.reasons) for each in follow(model, turned)[1][44:]} == {
        (False, True)
    }
    assert with_earlier_outputs(model, take, model, model.readout).readout.names == ("left", "right")
    with pytest.raises(InputError, match="lie too differently"):
        with_earlier_outputs(model, turned, model, model.readout)


@pytest.mark.parametrize("noise", [1, 5])
def test_a_target_is_zeroed_at_rest_however_weak_the_emg(noise):
    take = plain_muscle.record(8, 3, **plain_muscle.STEPS)
    emg = take.emg + noise * plain_muscle.NOISE * np.random.default_rng(2).standard_normal(take.emg.shape)
    take = replace(take, emg=emg, targets={"push": -700 - 300 * sum(take.targets.values())})
    _, usable, values = outputs_of(plain_muscle.fitted(take), take)
    assert usable.all()
    assert np.abs(values[:120]).max() < 1
    assert values[275:345].mean() == pytest.approx(-300, rel=0.2)


@pytest.mark.parametrize(
    "changes",
    [
        {"floors": 0},
        {"floors": -1},
        {"low": 0.5},
        {"amplitude": 1e308},
        {"total": np.nan},
        {"expected": np.inf},
    ],
    ids=str,
)
def test_no_model_file_brings_nan_or_a_value_at_rest(hand, tmp_path, changes):
    readout = hand.model.readout
    spoilt = replace(
        readout, **{name: np.full_like(getattr(readout, name), to) for name, to in changes.items()}
    )
    save_model(replace(hand.model, readout=spoilt), tmp_path / "model.h5")
    if changes not in ({"floors": 0}, {"amplitude": 1e308}):
        with pytest.raises(InputError, match="not a whole model"):
            load_model(tmp_path / "model.h5")
        return
    values = outputs_of(load_model(tmp_path / "model.h5"), hand.holding(3, open=(0, TOP), close=(0, 0)))[2]
    assert np.isfinite(values).all()
    assert not values[:200].any()
