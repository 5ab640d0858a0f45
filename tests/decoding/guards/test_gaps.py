from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from harmonica_rt import Decoder, InputError
from harmonica_rt.simulation import disturbances
from tests.support import world
from tests.support.decoding import run_decoder
from tests.support.known_model import fit_known_spikes


@given(st.integers(0, 3000), st.sampled_from([1, 3, 40, 700]), st.sampled_from([np.nan, np.inf, -np.inf]))
def test_a_gap_makes_no_false_spikes_and_costs_only_its_own_time(start, length, filling):
    take = disturbances.add_offsets(world.record(2.0))
    take.emg[start : start + length] = filling
    run = run_decoder(world.model(), take)
    assert (run.false, run.missed_outside(start / 2048 - 0.015, (start + length) / 2048 + 0.025)) == (0, 0)
    assert (run.last.invalid_samples, run.last.bad_channels, run.last.withheld) == (length, (), ())


@pytest.mark.parametrize("filling", ["nan", "zeros", "frozen"])
def test_a_stretch_without_signal_is_reported_while_it_lasts(model, recording, filling):
    take = disturbances.add_offsets(recording)
    take.emg[2048:4096] = {"nan": np.nan, "zeros": 0.0, "frozen": take.emg[2047]}[filling]
    run = run_decoder(model, take)
    assert 1.0 < run.first_s(lambda diagnosis: diagnosis.withheld == ("no_signal",)) < 1.03
    assert 2.0 < run.first_s(lambda diagnosis: not diagnosis.withheld) < 2.2
    assert (run.false, run.missed_outside(0.98, 2.2), run.last.bad_channels) == (0, 0, ())


@pytest.mark.parametrize("filling", [np.nan, np.inf])
def test_without_an_angle_spikes_are_withheld_and_then_come_back(model, recording, filling):
    angle = recording.angle.copy()
    angle[2048:4096] = filling
    run = run_decoder(model, replace(recording, angle=angle))
    assert [diagnosis.withheld for _, diagnosis in run.changes] == [("angle",), ()]
    assert not np.any((run.spikes.emitted_samples >= 2048) & (run.spikes.emitted_samples < 4096))
    assert (run.false, run.missed_outside(0.98, 2.03)) == (0, 0)
    assert min(run.last.health) > 0.9


@given(st.integers(100, 2000), st.sampled_from([0, 1, 17, 2000]))
def test_skipped_samples_are_counted_and_make_no_false_spikes(start, length):
    take, decoder = disturbances.add_offsets(world.record(3.0)), Decoder(world.model())
    decoder.push(take.emg[:start], take.angle[:start])
    decoder.skip(length)
    spikes = decoder.push(take.emg[start + length :], take.angle[start + length :])
    for unit, true in enumerate(take.true_spikes):
        found = spikes.train(unit)
        assert np.abs(found[:, None] - true).min(axis=1).max() <= 1
        assert len(found) >= np.sum(true > start + length + 50)


def test_a_failed_electrode_stays_out_across_a_gap(model, recording):
    run = run_decoder(model, disturbances.lose_samples(disturbances.add_channel_noise(recording, [11]), 1, 2))
    assert {diagnosis.bad_channels for _, diagnosis in run.changes} == {(11,)}


def test_strong_hum_makes_no_false_spikes_after_a_start_or_a_gap(model):
    notch = np.concatenate(signal.iirnotch(50, 25, fs=model.rate_hz))
    notched = fit_known_spikes(world.record(8.0, seed=0), np.vstack([model.grids[0].sos, notch]), degree=2)
    take = disturbances.lose_samples(disturbances.add_hum(world.record(), size=5), 2.0, 2.01)
    run = run_decoder(notched, take)
    assert (run.false, run.missed_outside(1.98, 2.04), run.last.withheld, run.last.scale) == (0, 0, (), 1)


def test_time_cannot_be_skipped_backward(model):
    with pytest.raises(InputError, match="0 or more"):
        Decoder(model).skip(-1)


@given(st.integers(0, 1000))
def test_no_burst_of_arbitrary_bits_does_lasting_harm(seed):
    take = world.record(4.0)
    take.emg[500:600] = np.random.default_rng(seed).integers(0, 2**32, (100, 32), np.uint32).view(np.float32)
    run = run_decoder(world.model(), take, chunk=256)
    assert (run.missed_outside(0.2, 3.0), run.false) == (0, 0)
    assert (run.last.withheld, run.last.bad_channels, run.last.scale) == ((), (), 1)
