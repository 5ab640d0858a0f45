from dataclasses import replace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonica_rt.decoding.conditioning.repair import no_repair, rebuild, take_out
from harmonica_rt.simulation import disturbances
from tests.support import world
from tests.support.decoding import run_decoder
from tests.support.known_model import fit_known_spikes


def set_nan(recording, channels, start_s, end_s):
    flat = disturbances.flatten_channels(recording, channels, start_s, end_s)
    return replace(recording, emg=np.where(flat.emg == 0, np.nan, flat.emg))


FAULTS = [
    disturbances.flatten_channels,
    disturbances.add_channel_noise,
    disturbances.saturate_channels,
    set_nan,
]


@pytest.mark.parametrize("channels", [(11,), (1, 12, 20)])
@pytest.mark.parametrize("fail", FAULTS)
def test_a_failed_electrode_is_reported_within_100_ms_rebuilt_and_taken_back(
    model, recording, fail, channels
):
    run = run_decoder(model, fail(recording, channels, 1.0, 2.0))
    assert 1.0 < run.first_s(lambda diagnosis: diagnosis.bad_channels == channels) <= 1.1
    assert 2.0 < run.first_s(lambda diagnosis: not diagnosis.bad_channels) < 2.7
    assert (run.false, len(run.missed_s), run.last.bad_channels) == (0, 0, ())


def test_a_rebuilt_electrode_is_a_notice_while_the_units_are_sound(model, recording):
    run = run_decoder(model, disturbances.flatten_channels(recording, [11], 1.0))
    assert (run.last.state, run.last.reasons, run.spikes.trusted.all()) == (
        "running",
        ("bad_channels",),
        True,
    )


def test_a_dead_electrode_that_still_reads_amplifier_noise_is_found_too(model, recording):
    flat = disturbances.flatten_channels(recording, [11], 1.0)
    run = run_decoder(model, disturbances.add_channel_noise(flat, [11], 1.0, size=0.03))
    assert 1.0 < run.first_s(lambda diagnosis: diagnosis.bad_channels == (11,)) <= 1.1
    assert (run.false, len(run.missed_s), len(run.changes)) == (0, 0, 1)


@pytest.mark.parametrize("size", [1, 100, 1e4])
def test_an_electrode_that_is_noisy_from_the_start_is_not_taken_for_another_scale(model, recording, size):
    run = run_decoder(model, disturbances.add_channel_noise(recording, [11], size=size))
    assert (run.false, len(run.missed_s), run.last.bad_channels, run.last.scale) == (0, 0, (11,), 1)


@pytest.mark.parametrize("fail", FAULTS)
def test_too_many_failures_withhold_the_spikes_until_they_heal(model, recording, fail):
    run = run_decoder(model, fail(recording, range(0, 32, 3), 1.0, 2.0))
    assert 1.0 < run.first_s(lambda diagnosis: "channels" in diagnosis.withheld) <= 1.1
    assert not np.any((run.spikes.samples > 1.1 * 2048) & (run.spikes.samples < 1.98 * 2048))
    assert (run.false, run.missed_outside(0.98, 2.6), run.last.withheld) == (0, 0, ())


@given(st.integers(0, 31), st.integers(500, 3000), st.sampled_from([-300, -5, -0.3, 0.1, 1, 1e4, 1e30]))
def test_a_step_on_an_electrode_costs_no_spike_and_makes_none(channel, sample, step_mv):
    take = world.record(2.0)
    take.emg[sample:, channel] += step_mv
    run = run_decoder(world.model(), take)
    assert (run.false, len(run.missed_s)) == (0, 0)


def test_a_lone_glitch_is_mended_without_a_report(model, recording):
    emg = recording.emg.copy()
    emg[1000::1000, 11], emg[1500::1000, 12] = 2.0, np.inf
    run = run_decoder(model, replace(recording, emg=emg))
    assert (run.false, len(run.missed_s), run.changes, run.last.invalid_samples) == (0, 0, [], 7)


def test_a_tug_on_the_cable_is_withheld_and_makes_no_false_spikes(model, recording):
    run = run_decoder(model, disturbances.add_artefacts(recording, [1.0]))
    assert run.changes[0][1].withheld == ("channels",)
    assert (run.false, run.missed_outside(0.98, 1.5)) == (0, 0)


def test_a_large_step_on_all_electrodes_makes_no_false_spikes(model, recording):
    steps = 3.0 * (np.arange(len(recording.emg)) // 1500 % 2)
    run = run_decoder(model, replace(recording, emg=recording.emg + steps[:, None]))
    assert (run.false, run.last.scale) == (0, 1)
    assert len(run.missed_s) < 0.5 * sum(map(len, recording.true_spikes))


def test_offsets_and_mild_hum_raise_no_alarm(model, recording):
    run = run_decoder(model, disturbances.add_offsets(disturbances.add_hum(recording, size=0.2), size=1000))
    assert (run.false, len(run.missed_s), run.changes) == (0, 0, [])


@pytest.mark.parametrize("wiring", ["average reference", "bridge"])
def test_channels_that_depend_on_each_other_raise_no_alarm_and_hide_no_fault(model, wiring):
    def wired(take):
        if wiring == "bridge":
            return replace(take, emg=take.emg[:, [1, *range(1, 32)]])
        return replace(take, emg=take.emg - take.emg.mean(axis=1, keepdims=True))

    fitted = fit_known_spikes(wired(world.record(8.0, seed=0)), model.grids[0].sos, degree=2)
    run = run_decoder(fitted, wired(disturbances.add_channel_noise(world.record(), [11], 3.0, size=1.0)))
    assert 3.0 < run.changes[0][0] < 3.1
    assert run.missed_outside(3.0, 4.0) == run.false == 0


@numba.njit
def mend(repair, failed, frame):
    for channel in failed:
        take_out(repair, channel)
    rebuild(repair, frame)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=5, unique=True))
def test_rebuilding_is_the_least_squares_prediction_from_the_other_channels(failed):
    rng = np.random.default_rng(0)
    covariance, frame = np.cov(rng.standard_normal((10, 30))), rng.standard_normal(10, np.float32)
    repair, good = no_repair(covariance, capacity=5), np.setdiff1d(np.arange(10), failed)
    weights = np.linalg.solve(covariance[np.ix_(good, good)], covariance[np.ix_(good, failed)])
    mend(repair, np.array(failed), frame)
    assert frame[failed] == pytest.approx(frame[good] @ weights, abs=1e-5)
    errors = covariance[np.ix_(failed, failed)] - covariance[np.ix_(failed, good)] @ weights
    assert repair.variances[: len(failed)] == pytest.approx(errors.diagonal())
