from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from harmonica_calibrate.contracts import Signal
from harmonica_calibrate.default.features.observations import READING_LAGS, observe
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.finding.claiming import with_claims
from harmonica_calibrate.default.finding.merging import merge_halves
from harmonica_calibrate.default.finding.splitting import split_mixed
from harmonica_calibrate.default.folds import FOLDS, fold_of
from harmonica_calibrate.default.trains import SLOT_FRAMES, Trains, distinct, given_trains
from harmonica_calibrate.default.units.continuity import continuity_of
from harmonica_calibrate.default.units.denoising import Denoiser
from harmonica_calibrate.default.units.pairs import are_opposed
from harmonica_calibrate.default.units.reading import Reader
from harmonica_calibrate.default.units.waveforms import Waveforms, peel, regress
from harmonica_calibrate.numerics.extension import project_extended
from harmonica_calibrate.numerics.peaks import window_maximum
from harmonica_calibrate.numerics.whitening import extended_covariance
from harmonica_rt.model import Axis
from harmonica_rt.templates.intervals import purity

FRAMES = 10240


def extended(signal, lags):
    return np.hstack([np.pad(signal, ((lag, lags[-1] - lag), (0, 0))) for lag in lags])


@given(taps=st.integers(1, 5), spacing=st.integers(1, 3), seed=st.integers(0, 99))
def test_extension_agrees_with_plain_delayed_copies(taps, spacing, seed):
    rng, lags = np.random.default_rng(seed), range(0, taps * spacing, spacing)
    signal, matrix = rng.standard_normal((40, 3)), rng.standard_normal((3 * taps, 4))
    plain = extended(signal, lags)
    np.testing.assert_allclose(extended_covariance(torch.tensor(signal), lags), plain.T @ plain, atol=1e-9)
    projected = project_extended(torch.tensor(signal), lags, torch.tensor(matrix))
    np.testing.assert_allclose(projected, plain[:40] @ matrix, atol=1e-9)


@given(reach=st.integers(0, 20), seed=st.integers(0, 99))
def test_the_window_maximum_is_scipys(reach, seed):
    values = np.random.default_rng(seed).standard_normal((2, 50))
    expected = maximum_filter1d(values, 2 * reach + 1, mode="nearest")
    np.testing.assert_array_equal(window_maximum(torch.tensor(values), reach), expected)


@pytest.fixture(scope="module")
def noise():
    emg = torch.randn(FRAMES, 8, generator=torch.Generator().manual_seed(0))
    places, axes = torch.linspace(0, 1, FRAMES)[:, None], (Axis("angle", 0, -1, 1, 9),)
    return observe(Signal(emg, torch.ones(FRAMES, dtype=torch.bool), 2048.0, axes, places, None))


def test_a_false_spike_cannot_confirm_itself(noise):
    frames = torch.arange(50, FRAMES, 400)[None]
    trains, waits = given_trains(frames, torch.ones(frames.shape)), torch.zeros(1, dtype=torch.int64)
    space, reader = Space(noise, noise.components, range(16)), Reader(noise, noise.components, holds_out=True)
    filters = reader.filters(regress(noise, noise.components, trains).waveforms, waits)
    seen = reader.sources(filters[-1:].expand(FOLDS, -1, -1, -1), waits, None)[0]
    assert len(fold_of(frames).unique()) == FOLDS
    assert seen[frames].mean() > 1.5 * seen.std()
    for held_out in space.sources(space.filters(trains))[0], reader.sources(filters, waits, None)[0]:
        assert abs(held_out[frames].mean()) < 0.6 * held_out.std()


def test_a_reader_applies_each_folds_filter_to_the_plain_delayed_copies(noise):
    size = len(READING_LAGS) * noise.components.shape[1]
    filters = torch.randn(FOLDS, 1, len(noise.basis.orders), size, generator=torch.Generator().manual_seed(0))
    read = Reader(noise, noise.components).sources(filters, torch.zeros(1, dtype=torch.int64), None)[0]
    held = noise.basis.frames.unflatten(0, (-1, 32)).mean(1).repeat_interleave(32, 0)
    plain = torch.tensor(extended(noise.components.numpy(), READING_LAGS)[:FRAMES])
    expected = torch.einsum("ta,tad,td->t", held, filters[fold_of(torch.arange(FRAMES)), 0], plain)
    np.testing.assert_allclose(read, expected, atol=1e-3)


def test_a_delayed_or_partial_copy_is_not_distinct():
    first, other = torch.tensor(np.random.default_rng(0).integers(80, 160, (2, 60)).cumsum(1))
    weights = torch.ones(4, 60)
    weights[2, 30:] = 0
    trains = given_trains(torch.stack([first, first + 37, first - 20, other]), weights)
    assert distinct(trains).tolist() == [0, 3]


def test_continuity_ends_at_a_seam_between_two_good_stretches(noise):
    frames = torch.arange(40, FRAMES, 80)[None]
    places, ones = noise.places[frames, 0], torch.ones(frames.shape)
    heights = torch.where(places < 0.5, 12.0, torch.where(places < 0.625, 3.5, 9.0))
    continuity = continuity_of(
        Trains(frames, ones, heights, 0.6 * ones, ones[..., None].expand(-1, -1, 3)), noise
    )
    assert continuity[places < 0.5].min() > 0.99
    assert continuity[places > 0.625].max() < 0.01


def test_two_units_in_one_train_are_impure_and_one_that_changes_its_rate_is_not():
    rng = np.random.default_rng(0)
    first, second = (rng.normal(mean, 0.15 * mean, 200).cumsum().astype(int) for mean in (200, 210))
    ramp = (np.linspace(400, 60, 300) * rng.normal(1, 0.15, 300)).cumsum().astype(int)
    assert purity(first, 30) == purity(ramp, 30) == 1
    assert purity(np.union1d(first, second), 30) < 0.75


@pytest.mark.parametrize("gap_frames", [36, 70, 90])
def test_a_unit_that_fires_in_pairs_is_pure_unless_the_pairs_differ(gap_frames):
    rng = np.random.default_rng(0)
    cycles = rng.normal(400, 30, 200).cumsum()
    train = np.sort(np.r_[cycles, cycles[::2] + rng.normal(gap_frames, 0.08 * gap_frames, 100)]).astype(int)
    assert purity(train, 30) > 0.97
    assert purity(train, 30, pairs_differ=True) < 0.7


def test_close_pairs_of_two_units_are_opposed_and_a_doublets_are_not():
    rng = np.random.default_rng(0)
    firsts, seconds = rng.standard_normal((2, 60, 200))
    difference, leads = rng.normal(0, 0.25, 200), rng.choice([-1, 1], (60, 1))
    assert are_opposed(firsts + leads * difference, seconds - leads * difference)
    assert not are_opposed(firsts + difference, seconds - difference)  # each second MUAP is changed alike
    assert not are_opposed(firsts, seconds)


def test_the_halves_of_a_unit_are_joined_and_strangers_are_not(noise):
    slots = torch.arange(len(noise.usable) // SLOT_FRAMES)
    frames = SLOT_FRAMES * slots + torch.tensor([[10], [17], [10]])
    middle, fires = len(slots) // 2, slots % 4 == 0
    weights = torch.stack(
        [
            fires & (slots < middle + 24),
            fires & (slots > middle - 24),
            (slots % 5 == 2) & (slots > middle - 24),
        ]
    )
    halves = given_trains(frames, weights.float())
    merged = merge_halves(halves, noise)
    assert merged.frames[0, merged.weights[0] > 0].tolist() == frames[0, fires].tolist()
    assert (merged.counts[1], merged.counts[2]) == (0, halves.counts[2])


def test_a_unit_that_fires_at_other_times_but_at_the_same_angles_is_no_half(noise):
    slots = torch.arange(len(noise.usable) // SLOT_FRAMES)
    middle, fires = len(slots) // 2, slots % 4 == 0
    weights = torch.stack([fires & (slots < middle + 24), fires & (slots > middle - 24)]).float()
    trains = given_trains(SLOT_FRAMES * slots + torch.tensor([[10], [17]]), weights)
    there_and_back = replace(noise, places=(2 * noise.places - 1).abs())
    assert merge_halves(trains, there_and_back).counts.tolist() == trains.counts.tolist()


def in_slots(*trains):
    frames = torch.arange(0, 3 * FRAMES, SLOT_FRAMES).repeat(len(trains), 1)
    weights = torch.zeros(frames.shape)
    for row, train in enumerate(map(torch.tensor, trains)):
        frames[row, train // SLOT_FRAMES], weights[row, train // SLOT_FRAMES] = train, 1
    return given_trains(frames, weights)


@given(seed=st.integers(0, 99), lag=st.integers(-30, 30))
def test_a_unit_claims_its_spikes_from_a_mixed_train_and_a_copy_claims_none(seed, lag):
    rng = np.random.default_rng(seed)
    own, twin = (np.cumsum(rng.normal(interval, 20, 120)).astype(int) for interval in (190, 230))
    twin = twin[np.abs(twin[:, None] - own).min(1) >= SLOT_FRAMES]
    mended = with_claims(in_slots(np.union1d(own, twin), twin + lag))
    assert mended.frames[0, mended.weights[0] > 0].tolist() == own.tolist()
    assert with_claims(in_slots(own, own[::2] + lag)).counts.tolist() == [120, 60]


class Residual:
    """Whitened noise, and each spike's own waveform."""

    def __init__(self, frames, kinds):
        rng = np.random.default_rng(0)
        waves = 0.5 * rng.standard_normal((3, 200))[kinds] + rng.standard_normal((len(frames), 200))
        self._waves = dict(zip(frames.tolist(), waves, strict=True))

    def at(self, frames):
        return torch.tensor(np.array([self._waves[each] for each in frames.tolist()]), dtype=torch.float32)


def split(frames, kinds):
    slots, first = np.unique(frames // SLOT_FRAMES, return_index=True)
    dense, weights = torch.arange(0, 3 * FRAMES, SLOT_FRAMES)[None], torch.zeros(1, 3 * FRAMES // SLOT_FRAMES)
    dense[0, slots], weights[0, slots] = torch.tensor(frames[first]), 1
    parts = split_mixed(given_trains(dense, weights), Residual(frames[first], kinds[first]).at)
    kind_at = dict(zip(frames[first].tolist(), kinds[first].tolist(), strict=True))
    return sorted(
        sorted({kind_at[each] for each in row[own > 0].tolist()})
        for row, own in zip(parts.frames, parts.weights, strict=True)
    )


def test_three_similar_units_in_one_train_are_parted():
    rng = np.random.default_rng(1)
    trains = [np.cumsum(rng.normal(interval, 15, 120)).astype(int) for interval in (190, 215, 240)]
    assert split(np.concatenate(trains), np.repeat([0, 1, 2], 120)) == [[0], [1], [2]]


def test_two_units_that_take_turns_and_only_sometimes_fire_together_are_parted():
    rng = np.random.default_rng(1)
    first, second = (np.cumsum(rng.normal(interval, 15, 90)).astype(int) for interval in (190, 215))
    assert split(np.concatenate([first, second + 10_000]), np.repeat([0, 1], 90)) == [[0], [1]]


def test_one_unit_whose_waveform_and_rate_change_together_stays_whole():
    kinds = np.arange(240) // 40 % 2
    frames = np.cumsum(np.random.default_rng(1).normal(np.where(kinds, 70, 150), 5)).astype(int)
    assert split(frames, kinds) == [[0, 1]]


def test_a_term_that_is_zero_throughout_stays_a_number_when_it_is_denoised(noise):
    waveforms = Waveforms(torch.zeros(1, 2, 1, 80, 8), torch.zeros(1, 2, 1, 1))
    assert not Denoiser(noise.components, noise.present.sum())(waveforms).shapes.any()


@given(seed=st.integers(0, 99))
def test_waveforms_are_found_and_peeled_at_spikes_between_frames(noise, seed):
    rng, still = np.random.default_rng(seed), noise.static()
    frames = torch.tensor(rng.integers(100, 200, (2, 50)).cumsum(1))
    shares = torch.tensor(rng.dirichlet([1, 8, 1], frames.shape), dtype=torch.float32)
    shapes = torch.tensor(uniform_filter1d(rng.standard_normal((2, 80, 8)), 5, 1), dtype=torch.float32)
    signal = torch.zeros(FRAMES, 8)
    for unit, slot, delay in np.ndindex(shares.shape):
        signal[frames[unit, slot] + delay - 37 :][:80] += shares[unit, slot, delay] * shapes[unit]
    trains = replace(given_trains(frames, torch.ones(frames.shape)), shares=shares)
    true = Waveforms(shapes[None, :, None].expand(FOLDS + 1, -1, -1, -1, -1), torch.ones(FOLDS + 1, 2, 1, 1))
    assert peel(replace(still, components=signal), trains, true, 1.0).residual.abs().max() < 1e-5
    assert regress(still, signal, trains).residual.square().sum() < 0.02 * signal.square().sum()
