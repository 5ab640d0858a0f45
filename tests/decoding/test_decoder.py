import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from harmonica_rt import Decoder, InputError, Spikes
from harmonica_rt.simulation import disturbances
from tests.support import world
from tests.support.decoding import as_rows, run_decoder
from tests.support.models import with_level


def resampled(model, recording, decimation):
    """The same world sampled `decimation` times as fast, with a model that makes the same frames of it."""
    rate_hz, (up, down) = decimation * model.rate_hz, float(decimation).as_integer_ratio()
    sos = signal.butter(2, (20, 500), "bandpass", fs=down * rate_hz, output="sos")
    model = replace(model, rate_hz=rate_hz, decimation=decimation, grids=(replace(model.grids[0], sos=sos),))
    emg = signal.resample_poly(recording.emg, up, down)
    return model, replace(
        recording,
        emg=emg + world.NOISE_MV / 2 * np.random.default_rng(0).standard_normal(emg.shape),
        rate_hz=rate_hz,
        angle=recording.angle[(np.arange(len(emg)) / decimation).astype(int)],
        true_spikes=tuple((decimation * train).astype(int) for train in recording.true_spikes),
    )


@cache
def troubled(decimation):
    """A model, a recording in another unit with every kind of fault, and a decoder that took it whole."""
    model, take = world.model(), world.record(3.0)
    if decimation != 1:
        model, take = resampled(model, take, decimation)
    take = disturbances.add_channel_noise(take, [5], 0.3, 1.1)
    take = disturbances.flatten_channels(take, [20], 1.0)
    take = disturbances.lose_samples(disturbances.add_artefacts(take, [2.2]), 1.5, 1.55)
    take = replace(take, emg=take.emg * 1965, angle=take.angle.copy())
    take.angle[3000:3020] = np.nan
    decoder = Decoder(model)
    return model, take, decoder.push_with_sources(take.emg, take.angle), decoder


def test_unseen_movement_is_decoded_without_an_error_or_an_alarm(model, recording):
    run = run_decoder(model, recording)
    assert (run.false, len(run.missed_s), run.changes) == (0, 0, [])


def test_a_static_model_needs_no_angle():
    take = world.record(2.0, sweep_hz=0)
    assert len(Decoder(world.model(static=True)).push(take.emg)) == sum(map(len, take.true_spikes))


@pytest.mark.parametrize("decimation", [0.75, 1.25, 3])
def test_a_model_that_resamples_counts_the_samples_of_its_input(model, recording, decimation):
    run = run_decoder(*resampled(model, recording, decimation))
    assert (run.false, len(run.missed_s), run.changes) == (0, 0, [])


@given(
    st.lists(st.sampled_from([0, 1, 2, 7, 8, 63, 64, 65, 511, 3000]), max_size=8),
    st.sampled_from([1, 3, 0.5, 0.625, 1.25]),
)
def test_any_chunking_gives_the_same_spikes_sources_and_diagnosis(sizes, decimation):
    model, take, (spikes, sources), whole = troubled(decimation)
    cuts = np.cumsum(np.resize([*sizes, 37], 2000))
    cuts, decoder = cuts[cuts < len(take.emg)], Decoder(model)
    parts = list(map(decoder.push_with_sources, np.split(take.emg, cuts), np.split(take.angle, cuts)))
    assert as_rows(Spikes.join(part[0] for part in parts)) == as_rows(spikes)
    assert np.array_equal(np.concatenate([part[1] for part in parts]), sources, equal_nan=True)
    assert repr(decoder.diagnose()) == repr(whole.diagnose())
    assert len(spikes) > 60


def test_a_spike_comes_with_the_very_sample_that_it_names_as_emitting_it():
    model, take, (spikes, _), _ = troubled(1)
    decoder = Decoder(model)
    parts = [decoder.push(take.emg[t : t + 1], take.angle[t : t + 1]) for t in range(len(take.emg))]
    assert all(set(part.emitted_samples) <= {t} for t, part in enumerate(parts))
    assert as_rows(Spikes.join(parts)) == as_rows(spikes)


def test_the_folded_filters_equal_the_plain_woodbury_form(model, recording):
    """w'(I + U(angle) V')x with dense matrices, where U is any matrix with U'w = a(angle)."""
    (grid,), (axis,) = model.grids, model.axes
    angle = np.repeat(recording.angle[::64, 0], 64)
    sources = Decoder(model).push_with_sources(recording.emg, angle)[1]
    components = signal.sosfilt(grid.sos, recording.emg - recording.emg[0], axis=0) @ grid.top.spatial
    table_deg, rng = np.linspace(axis.low, axis.high, axis.points), np.random.default_rng(0)
    for column, unit in enumerate(grid.units):
        w, V = (
            unit.output.separator.ravel(),
            unit.output.compensator.reshape(len(unit.output.compensator), -1).T,
        )
        for t in recording.true_spikes[column] + unit.lead_frames:
            a = np.array([np.interp(angle[t], table_deg, gain) for gain in unit.output.gains.T])
            U = rng.standard_normal(V.shape)
            U += np.outer(w, a - U.T @ w) / (w @ w)
            x = components[t - grid.top.lags].ravel()
            assert sources[t, column] == pytest.approx(w @ (np.eye(len(w)) + U @ V.T) @ x, abs=1e-4)


def test_a_start_anywhere_in_the_signal_makes_no_false_spike_and_no_negative_sample(model, recording):
    emg = disturbances.add_offsets(recording).emg
    for start in range(0, 3000, 29):
        true = tuple(train - start for train in recording.true_spikes)
        rows = slice(start, start + 300)
        run = run_decoder(
            model, replace(recording, emg=emg[rows], angle=recording.angle[rows], true_spikes=true)
        )
        assert (run.false, run.changes) == (0, [])
        assert np.all(run.spikes.samples >= 0)


def test_a_new_decoder_carries_on_the_old_ones_sample_count(model, recording):
    old, new = Decoder(model), Decoder(model.without([0]))
    old.push(recording.emg[:3001], recording.angle[:3001])
    new.skip(old.samples_seen)
    spikes, true = new.push(recording.emg[3001:], recording.angle[3001:]), recording.true_spikes[1]
    assert spikes.train(1) == pytest.approx(true[true > 3050], abs=1)
    assert (new.samples_seen, set(spikes.units)) == (len(recording.emg), {1, 2, 3})


def test_each_grid_is_decoded_by_itself_and_failed_channels_are_named_as_in_the_input(model, recording):
    (grid,), other = model.grids, world.record(seed=2)
    units = tuple(replace(unit, id=unit.id + 4) for unit in grid.units)
    both = replace(
        model,
        channel_count=65,
        grids=(
            grid,
            with_level(replace(grid, name="second", channels=grid.channels + 33), motor_units=units),
        ),
    )
    emg = np.hstack([recording.emg, np.full((len(other.emg), 1), np.nan), other.emg])
    take = replace(recording, emg=emg, true_spikes=recording.true_spikes + other.true_spikes)
    run = run_decoder(both, disturbances.flatten_channels(take, [40], 1.0))
    assert (run.false, len(run.missed_s), run.last.bad_channels, run.last.invalid_samples) == (0, 0, (40,), 0)
    assert np.all(np.diff(run.spikes.emitted_samples) >= 0)


@pytest.mark.parametrize("convert", [np.asfortranarray, np.float64, np.ndarray.tolist])
def test_the_layout_and_type_of_the_input_do_not_matter(model, recording, convert):
    emg, angle = recording.emg[:1000], recording.angle[:1000, 0]
    assert as_rows(Decoder(model).push(convert(emg), convert(angle))) == as_rows(
        Decoder(model).push(emg, angle)
    )


@pytest.mark.parametrize(
    ("emg", "angle", "message"),
    [
        (np.ones((8, 31)), np.ones(8), "31 channels, but the model was calibrated on 32"),
        (np.ones((32, 8)), np.ones(8), r"as \(samples, 32 channels\)"),
        (np.ones(32), np.ones(1), r"as \(samples, 32 channels\)"),
        (np.ones((8, 32)), None, "none was given"),
        (np.ones((8, 32)), np.ones(7), r"needs \(8, 1\)"),
        (np.ones((8, 32)), np.ones((8, 2)), r"needs \(8, 1\)"),
        ([["a"] * 32], [0], "not an array of real numbers"),
        ([[1.0] * 32, [1.0]], [0, 0], "not an array of real numbers"),
    ],
)
def test_a_misshapen_chunk_is_refused_and_not_counted(model, emg, angle, message):
    decoder = Decoder(model)
    with pytest.raises(InputError, match=message):
        decoder.push(emg, angle)
    assert decoder.samples_seen == 0


def test_a_new_decoder_leaves_nothing_to_compile_and_loads_no_heavy_library(model_file, recording_file):
    script = """
import sys, h5py
from numba.core.event import install_recorder
from harmonica_rt import Decoder, load_model
decoder, session = Decoder(load_model(sys.argv[1])), h5py.File(sys.argv[2])
emg, angle = session["emg"][:] * 1000, session["angle"][:]
emg[1000:2000, 3] = float("nan")
emg.flags.writeable = False
with install_recorder("numba:compiler_lock") as compiling:
    decoder.push(emg, angle), decoder.skip(5), decoder.push(emg[::2], angle[::2]), decoder.diagnose()
print(len(compiling.buffer), {"torch", "scipy.signal"} & set(sys.modules))
"""
    output = subprocess.check_output([sys.executable, "-c", script, model_file, recording_file], text=True)
    assert output == "0 set()\n"
