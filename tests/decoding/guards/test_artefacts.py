"""What the body and the mains add is named, and is neither a spike nor a change of gain."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harmonica_rt import Decoder
from harmonica_rt.simulation import disturbances
from tests.support import world
from tests.support.decoding import false_share, follow, in_turn, run_decoder, times

ARTEFACTS = [disturbances.add_heartbeat, disturbances.add_stimuli, disturbances.add_taps]


def reasons_of(diagnoses):
    return {reason for each in diagnoses for reason in each.reasons}


def trusted_share(sitting, spikes, take):
    """Of the true spikes that the undisturbed take has trusted."""
    false = false_share(sitting.model, spikes.where(spikes.trusted), take, sitting.identities)
    return spikes.trusted.sum() / follow(sitting.model, take)[0].trusted.sum() - false


def disturbed_rest(sitting, seconds, add, *arguments):
    """The disturbance's size is a multiple of the working muscle's amplitude, not of the rest's."""
    work, rest = sitting.take(seconds), sitting.take(seconds, 0.0)
    return replace(rest, emg=rest.emg + add(work, *arguments).emg - work.emg)


@pytest.mark.parametrize("size", [3, 10, 30])
@pytest.mark.parametrize("add", ARTEFACTS)
def test_an_artefact_at_rest_gives_no_spike_and_no_drive_and_is_named(sitting, add, size):
    take = in_turn(sitting.take(1), disturbed_rest(sitting, 6, add, size))
    spikes, diagnoses = follow(sitting.model, take)
    assert np.count_nonzero(spikes.trusted & (spikes.samples > 1.1 * take.rate_hz)) <= 3
    assert max(each.drive for each in diagnoses[20:]) < 0.03
    assert {each.state for each in diagnoses} == {"running"}
    assert diagnoses[-1].reasons == ("artefacts",)


@pytest.mark.parametrize("add", ARTEFACTS)
def test_an_artefact_in_an_effort_costs_little_more_than_its_own_time(sitting, add):
    take = sitting.take(6)
    spikes, diagnoses = follow(sitting.model, add(take, 15))
    assert {(each.state, each.scale) for each in diagnoses} == {("running", 1)}
    assert false_share(sitting.model, spikes.where(spikes.trusted), take, sitting.identities) < 0.02
    assert trusted_share(sitting, spikes, take) > 0.85


@pytest.mark.parametrize(("pulses_per_s", "kept"), [(5, 0.7), (6, 0.7), (7, 0.4), (10, 0.4)])
def test_quick_stimuli_do_not_become_usual_and_give_few_trusted_false_spikes(sitting, pulses_per_s, kept):
    take = sitting.take(6)
    spikes, diagnoses = follow(sitting.model, disturbances.add_stimuli(take, 15, pulses_per_s))
    assert (diagnoses[-1].state, diagnoses[-1].reasons) == ("running", ("artefacts",))
    assert false_share(sitting.model, spikes.where(spikes.trusted), take, sitting.identities) < 0.02
    assert trusted_share(sitting, spikes, take) > kept


@pytest.mark.parametrize(("size", "pulses_per_s"), [(5, 10), (8, 10), (8, 30)])
def test_weak_stimuli_are_named_and_not_blamed_on_the_waveforms(sitting, size, pulses_per_s):
    take = sitting.take(4)
    spikes, diagnoses = follow(sitting.model, disturbances.add_stimuli(take, size, pulses_per_s))
    assert (diagnoses[-1].state, diagnoses[-1].reasons) == ("running", ("artefacts",))
    assert false_share(sitting.model, spikes.where(spikes.trusted), take, sitting.identities) < 0.02


def test_a_reflex_that_fires_all_units_at_once_passes(model):
    take, volleys = world.record(6.0, resting=True), np.arange(1500, 12000, 1700)
    trains = volleys + np.random.default_rng(0).integers(0, 5, (world.UNITS, len(volleys)))
    for unit, train in enumerate(trains):
        for spike in train:
            take.emg[spike : spike + world.WAVE_SAMPLES] += world.waveform(unit, take.angle[spike, 0])
    run = run_decoder(model, replace(take, true_spikes=tuple(trains)))
    assert (run.false, len(run.missed_s), run.last.reasons) == (0, 0, ())
    assert run.spikes.trusted.all()


@pytest.mark.parametrize("effort", [0.5, 0.9])
def test_a_hard_push_from_the_first_sample_is_no_change_of_gain(sitting, effort):
    _, diagnoses = follow(sitting.model, sitting.take(3, effort), step_s=1 / 64)
    assert reasons_of(diagnoses).isdisjoint({"scale", "too_many_bad_channels", "artefacts"})
    assert "effort_high" in diagnoses[-1].reasons


@pytest.mark.parametrize(("factor", "scale"), [(-1, None), (-1000, None), (-1, 1.0), (-0.3, None)])
def test_reversed_polarity_is_found_and_named_with_no_false_spike_trusted(sitting, factor, scale):
    take = sitting.take(4)
    spikes, diagnoses = follow(sitting.model, times(factor, take), scale=scale)
    is_guessed = abs(factor) < 1
    assert (diagnoses[-1].state, diagnoses[-1].usable) == ("running", not is_guessed)
    assert diagnoses[-1].reasons == ("gain_guessed",) * is_guessed + ("polarity",)
    assert diagnoses[-1].scale == pytest.approx(1 / factor, rel=0.1)
    assert false_share(sitting.model, spikes.where(spikes.trusted), take, sitting.identities) < 0.01
    assert trusted_share(sitting, spikes, take) > 0.8


def test_a_polarity_that_was_given_is_not_reported(model, recording):
    run = run_decoder(model, times(-1, recording), scale=-1)
    assert (run.false, len(run.missed_s), run.last.reasons) == (0, 0, ())


@pytest.mark.parametrize(("mains_hz", "size"), [(50, 0.5), (60, 1), (59.8, 3)])
def test_new_hum_is_named_and_removed(sitting, mains_hz, size):
    take = sitting.take(6)
    spikes, diagnoses = follow(sitting.model, disturbances.add_hum(take, mains_hz, size))
    assert (diagnoses[-1].state, diagnoses[-1].reasons) == ("running", ("hum",))
    assert f"Hum at {round(mains_hz, -1):g}" in diagnoses[-1].details[0]
    assert trusted_share(sitting, spikes, take) > 0.8


def test_hum_that_begins_at_rest_is_not_named_as_artefacts_too(sitting):
    rest, humming = sitting.take(3, 0.0), disturbed_rest(sitting, 3, disturbances.add_hum, 60, 3)
    assert follow(sitting.model, in_turn(sitting.take(1), rest, humming))[1][-1].reasons == ("hum",)


@pytest.mark.parametrize("size", [1, 2, 8])
@pytest.mark.parametrize("mains_hz", [50, 60])
def test_hum_from_the_first_moment_of_a_rest_gives_no_spike_before_its_notch(sitting, mains_hz, size):
    humming = disturbed_rest(sitting, 2, disturbances.add_hum, mains_hz, size)
    assert follow(sitting.model, humming)[0].trusted.sum() <= 3


def test_hum_that_wanders_out_of_its_notch_is_said_to_remain(sitting):
    take = sitting.take(2)
    _, diagnoses = follow(sitting.model, in_turn(*(disturbances.add_hum(take, hz, 3) for hz in (49, 51))))
    assert "cannot be removed" in dict(zip(diagnoses[-1].reasons, diagnoses[-1].details, strict=True))["hum"]


def test_clipping_is_named_in_place_of_the_effort_or_the_grid_and_then_forgotten(sitting):
    take = sitting.take(4)
    limit = np.quantile(np.abs(take.emg), 0.98)
    _, diagnoses = follow(sitting.model, in_turn(replace(take, emg=take.emg.clip(-limit, limit)), take))
    assert all("clipping" in each.reasons for each in diagnoses[8:32])
    assert reasons_of(diagnoses[8:32]).isdisjoint({"effort_high", "waveforms_changed"})
    assert diagnoses[-1].reasons == ()


@pytest.mark.parametrize("effort", [0.0, 0.22])
def test_coarse_counts_are_not_clipping(sitting, effort):
    take, step = sitting.take(6, effort), sitting.take(1, 0.0).emg.std()
    _, diagnoses = follow(sitting.model, replace(take, emg=np.round(take.emg / step) * step))
    assert "clipping" not in reasons_of(diagnoses)


def test_noise_that_spoils_the_units_is_named_as_their_cause(sitting):
    take = sitting.take(4)
    size = 3 * sitting.take(1, 0.0).emg.std() / np.median(take.emg.std(axis=0))
    _, diagnoses = follow(sitting.model, disturbances.add_channel_noise(take, range(32), 1, size=2 * size))
    assert "noise" in diagnoses[-1].reasons
    assert "waveforms_changed" not in diagnoses[-1].reasons


def test_loud_noise_after_a_rest_is_not_taken_for_another_unit(model):
    noisy = disturbances.add_channel_noise(world.record(3.0, resting=True), range(32), 1, size=1000)
    last = run_decoder(model, noisy).last
    assert (last.state, last.scale) == ("stalled", 1)


def test_a_muscle_under_a_few_electrodes_is_no_failure_of_those(model, recording):
    rng, (column, row) = np.random.default_rng(1), np.divmod(np.arange(32), 8)
    places = rng.uniform((1, 2), (2, 4), (4, 2))  # of four sources, each of which reaches a few electrodes
    reach = np.exp(-((column - places[:, :1]) ** 2 + (row - places[:, 1:]) ** 2) / 1.5)
    emg = recording.emg.copy()
    emg[2048:] += np.linspace(0, 20, 6144)[:, None].clip(max=1) * rng.normal(0, 0.1, (6144, 4)) @ reach
    assert run_decoder(model, replace(recording, emg=emg)).changes == []
    alone = recording.emg.copy()
    alone[:, 11] = emg[:, 11]
    assert run_decoder(model, replace(recording, emg=alone)).last.bad_channels == (11,)


@settings(max_examples=8)
@given(st.integers(7, 500))
def test_any_chunking_gives_the_same_vetoes_notches_and_sign(model, recording, chunk):
    take = times(-1, disturbances.add_hum(disturbances.add_taps(recording, 30), 60, 2))
    whole = Decoder(model)
    spikes, run = whole.push(take.emg, take.angle), run_decoder(model, take, chunk=chunk)
    assert {"artefacts", "hum", "polarity"} <= set(run.last.reasons)
    assert run.last.reasons == whole.diagnose().reasons
    assert run.spikes.samples.tolist() == spikes.samples.tolist()
    assert run.spikes.trusted.tolist() == spikes.trusted.tolist()
