from dataclasses import replace

import numpy as np
import pytest

from harmonica_rt import Decoder, InputError
from harmonica_rt.decoding.guards.health import Health
from harmonica_rt.simulation import disturbances
from tests.support import world
from tests.support.decoding import as_rows, in_turn, run_decoder, times


def test_a_given_scale_gives_the_spikes_of_the_calibrations_unit(model, recording):
    scaled = Decoder(model, scale=1 / 512).push(512 * recording.emg, recording.angle)
    assert as_rows(scaled) == as_rows(Decoder(model).push(recording.emg, recording.angle))


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_a_given_scale_that_is_far_out_withholds_the_spikes(model, recording, scale):
    run = run_decoder(model, recording, scale=scale)
    assert (len(run.spikes), run.last.withheld, run.last.scale) == (0, ("scale",), scale)


@pytest.mark.parametrize("scale", [0.0, np.nan, np.inf])
def test_a_scale_that_is_no_factor_is_refused(model, scale):
    with pytest.raises(InputError, match="The scale is"):
        Decoder(model, scale=scale)


@pytest.mark.parametrize("rest_s", [0.01, 1.0])
@pytest.mark.parametrize("factor", [1e-6, 1e-3, 1e3, 1e6])
def test_another_prefix_is_recognised_before_the_first_spike(model, recording, factor, rest_s):
    run = run_decoder(model, times(factor, in_turn(world.record(rest_s, resting=True), recording)))
    assert (run.false, len(run.missed_s), run.last.scale) == (0, 0, pytest.approx(1 / factor))
    assert not any(diagnosis.withheld for _, diagnosis in run.changes)


@pytest.mark.parametrize("factor", [0.1, 0.509, 3.5, 10, 1000 / 0.509])
def test_counts_and_other_gains_are_measured_from_the_spikes_within_two_seconds(model, recording, factor):
    run = run_decoder(model, times(factor, recording))
    assert (run.false, run.missed_outside(0, 2), run.last.withheld) == (0, 0, ())
    assert run.last.scale == pytest.approx(1 / factor, rel=0.1)


def test_a_change_of_unit_in_mid_run_is_withheld_until_it_is_recognised(model, recording):
    run = run_decoder(model, times(1000, recording, start_s=1.5))
    assert 1.5 < run.first_s(lambda diagnosis: "scale" in diagnosis.withheld) < 1.52
    assert (run.false, run.missed_outside(1.48, 2.6), run.last.scale) == (0, 0, pytest.approx(1e-3))


def test_a_source_that_comes_back_in_another_unit_is_recognised_at_once(model, recording):
    decoder = Decoder(model)
    decoder.push(recording.emg, recording.angle)
    decoder.skip(2048)
    assert len(decoder.push(recording.emg / 1000, recording.angle)) == sum(map(len, recording.true_spikes))


def test_a_vanishing_placeholder_signal_is_withheld_and_does_no_lasting_harm(model, recording):
    run = run_decoder(model, in_turn(times(1e-15, world.record(1.0, resting=True)), recording))
    assert run.first_s(lambda diagnosis: diagnosis.withheld == ("scale",)) < 0.1
    assert (run.false, run.missed_outside(0, 2), run.last.scale) == (0, 0, 1)


def test_rest_and_work_in_turn_raise_no_alarm_and_make_no_false_spikes(model, recording):
    rest = world.record(3.0, resting=True)
    run = run_decoder(model, in_turn(rest, recording, rest, recording))
    assert (run.false, len(run.missed_s), run.changes) == (0, 0, [])


def test_an_effort_that_recruits_one_unit_is_not_taken_for_a_lower_gain(model):
    take = world.record(4.0, resting=True)
    train = np.arange(200, 8000, 200)
    for spike in train:
        take.emg[spike : spike + world.WAVE_SAMPLES] += world.waveform(1, take.angle[spike, 0])
    run = run_decoder(model, replace(take, true_spikes=(train[:0], train, train[:0], train[:0])))
    assert (run.false, len(run.missed_s), run.changes) == (0, 0, [])
    assert run.last.health == pytest.approx((np.nan, 1, np.nan, np.nan), abs=0.05, nan_ok=True)


def test_health_stays_high_into_a_rest_and_then_has_no_telling(model, recording):
    short, long = (in_turn(recording, world.record(seconds, resting=True)) for seconds in (1.0, 5.0))
    assert min(run_decoder(model, short).last.health) > 0.95
    assert np.isnan(run_decoder(model, long).last.health).all()


@pytest.mark.filterwarnings("error")
def test_a_hopeless_units_health_is_zero_with_no_warning(model):
    health = Health(model.units, 1 / world.RATE_HZ)
    health.state.units[["log_odds", "is_aside"]] = -1e4, 1
    assert health.figures == [0.0] * world.UNITS


def test_noise_on_all_electrodes_withholds_spikes_only_where_it_does_harm(model, recording):
    mild, harmful = (
        disturbances.add_channel_noise(recording, range(32), 1, 3, size=size) for size in (0.2, 3)
    )
    assert run_decoder(model, mild).changes == []
    run = run_decoder(model, harmful)
    assert 1 < run.first_s(lambda diagnosis: diagnosis.withheld == ("channels",)) < 1.3
    assert (run.false, run.missed_outside(0.98, 3.6), run.last.scale) == (0, 0, 1)


def test_health_shows_a_slipped_grid_and_recovers_when_it_is_put_back(model, recording):
    slipped = disturbances.slip_grid(world.record(6.0), 8, 2.0, electrodes=2)
    run = run_decoder(model, slipped)
    assert (run.last.set_aside, run.last.scale) == ((0, 1, 2, 3), 1)
    assert (run.last.state, run.last.reasons) == ("degraded", ("unit_health", "waveforms_changed"))
    mended = run_decoder(model, in_turn(slipped, recording)).last
    assert (min(mended.health) > 0.9, mended.set_aside, mended.reasons) == (True, (), ())


def test_a_filter_that_gives_two_units_at_one_height_is_set_aside(model):
    """As a unit does that has adapted onto its twin."""
    take = world.record(12.0)
    for spike in np.cumsum(np.random.default_rng(0).uniform(170, 290, 100)).astype(int):
        take.emg[spike : spike + world.WAVE_SAMPLES] += world.waveform(1, take.angle[spike, 0])
    run = run_decoder(model, replace(take, emg=take.emg[:22000], angle=take.angle[:22000]))
    assert run.last.set_aside == (1,)
