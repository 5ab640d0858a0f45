"""The paper's equations, each against something that the recipe did not produce."""

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from harmonica_calibrate.contracts import Signal
from harmonica_calibrate.paper import losses
from harmonica_calibrate.paper.compensator import Additive, Identity, Woodbury
from harmonica_calibrate.paper.context import encode
from harmonica_calibrate.paper.detection import Detection, detect, mixture_means
from harmonica_calibrate.paper.peel_off import contribution, peel_off
from harmonica_calibrate.paper.reading import Reading, estimate_f1, estimate_f1_by_place
from harmonica_calibrate.paper.recipe import fold
from harmonica_calibrate.paper.source import Filters, Mixture
from harmonica_calibrate.paper.training import sample_frames
from harmonica_rt.model import Axis

K = 12
CONTEXT = torch.linspace(-8, 8, 4000)[:, None]


def generator(seed=0):
    return torch.Generator().manual_seed(seed)


def noise(*shape, seed=0):
    return torch.randn(shape, generator=generator(seed))


def bent(compensator):
    """Far from the identity, as if trained."""
    for seed, parameter in enumerate(compensator.parameters):
        parameter += 0.06 * noise(*parameter.shape, seed=seed)
    return compensator


def steady_train(count=200):
    return torch.cumsum(200 + 30 * noise(count), 0).long()


def test_a_new_compensator_is_the_identity():
    x = noise(len(CONTEXT), K)
    assert torch.equal(Woodbury(CONTEXT, K, 3, generator()).apply(x, CONTEXT), x)


@pytest.mark.parametrize("rank", [3, 5, 7])
def test_the_woodbury_inverse_is_the_dense_one(rank):
    compensator, y = bent(Woodbury(CONTEXT, K, rank, generator())), noise(K)
    dense = compensator.apply(torch.eye(K), CONTEXT[:1].expand(K, 1)).T
    assert torch.linalg.matrix_rank(dense - torch.eye(K), atol=1e-4) == rank
    assert torch.allclose(
        compensator.invert(y[None], CONTEXT[:1])[0], torch.linalg.solve(dense, y), atol=1e-4
    )


@pytest.mark.parametrize("kind", ["woodbury", "additive"])
def test_the_short_form_of_a_source_is_the_plain_one(kind):
    new = Woodbury(CONTEXT, K, 3, generator()) if kind == "woodbury" else Additive(CONTEXT, K, generator())
    filters, x = Filters(noise(K, seed=1), bent(new)), noise(len(CONTEXT), K)
    plain = filters.compensator.apply(x, CONTEXT) @ filters.w
    assert (plain - x @ filters.w).std() > 0.1
    assert (filters.source(Mixture(x, CONTEXT, 2048)) - plain).std() < 0.005


def test_the_folded_filters_give_the_plain_source():
    axes, emg, whitener = (Axis("angle", 0, -30, 30, 50),), noise(50, 4), noise(8 * 4, K, seed=1)
    places = torch.linspace(0, 1, 50)[:, None]  # so frame t lies on point t of the tables
    signal = Signal(emg, torch.ones(50, dtype=bool), 2048, axes, places, None)
    filters = Filters(noise(K, seed=2), bent(Woodbury(CONTEXT, K, 3, generator())))
    detection = Detection(torch.arange(0, 50, 4), torch.tensor(3.0), torch.tensor(5.0))
    unit = fold(Reading(filters, detection, 1.0), whitener, signal).output

    delayed = np.stack([np.pad(emg.numpy(), ((lag, 0), (0, 0)))[:50] for lag in range(8)], axis=1)
    folded = np.einsum("tlc,tlc->t", delayed, unit.separator + np.tensordot(unit.gains, unit.compensator, 1))
    plain = filters.compensator.apply(torch.tensor(delayed).flatten(1) @ whitener, encode(places, axes))
    assert np.allclose(folded, (plain @ filters.w).numpy(), atol=1e-3)
    assert np.allclose(unit.detector.height * unit.detector.threshold, 3)


def test_peel_off_follows_a_waveform_that_a_static_template_cannot():
    compensator, spikes = bent(Woodbury(CONTEXT, K, 3, generator())), torch.arange(1, 4000, 100)[1:]
    x = torch.zeros(len(CONTEXT), K)
    for lag in range(-2, 3):
        x[spikes + lag] = compensator.invert(
            noise(K, seed=lag + 9).expand(len(spikes), K), CONTEXT[spikes + lag]
        )
    mixture = Mixture(x, CONTEXT, 2048)
    left, left_by_static = (
        peel_off(mixture, [contribution(mixture, spikes, each, 2.5)]).whitened.norm() / x.norm()
        for each in (compensator, Identity(K, x.device))
    )
    assert left < 1e-4 < 0.02 < left_by_static


def test_shrinking_the_baseline_earns_nothing():
    spikes, nulls = torch.tensor([4.0, 6.0]), torch.tensor([-1.0, 1.0])
    assert losses.stationarity(spikes, 0.1 * nulls, nulls) == pytest.approx(2.0)
    assert losses.stationarity(spikes, 2 * nulls, nulls) == pytest.approx(10**0.5)


def test_the_independence_loss_ignores_scale_and_prefers_upward_spikes():
    source = noise(4000)
    source[::100] += 8
    assert torch.isclose(losses.independence(7 * source + 3, 6), losses.independence(source, 6), rtol=1e-4)
    assert losses.independence(source, 6) < -10 < 10 < losses.independence(-source, 6)


def test_the_mixture_finds_the_means_from_a_poor_split():
    values = torch.cat([2 + 0.3 * noise(900), 6 + 0.8 * noise(100, seed=1)])
    assert mixture_means(values, values > 2.7, torch.tensor(1e-4)).tolist() == pytest.approx([2, 6], abs=0.2)


def test_detection_gives_the_planted_spikes():
    spikes = steady_train()
    source = noise(int(spikes[-1]) + 100, seed=1)
    source[spikes] = 10 + noise(len(spikes), seed=2)
    assert torch.equal(detect(source, 2048).spikes, spikes)


@given(st.sets(st.integers(0, 29), min_size=2, max_size=25))
def test_null_samples_are_all_the_frames_that_are_no_spikes(spikes):
    chosen, nulls = sample_frames(torch.tensor(sorted(spikes)), 30, generator())
    assert len(set(chosen.tolist()) & spikes) == len(spikes) // 2
    assert set(nulls.tolist()) == set(range(30)) - spikes


@pytest.mark.parametrize(("missed", "false"), [(0, 0), (20, 0), (0, 20), (25, 15)])
def test_the_estimated_f1_counts_planted_errors(missed, false):
    true, rng = steady_train().numpy(), np.random.default_rng(0)
    found = np.union1d(rng.choice(true, len(true) - missed, replace=False), rng.integers(0, true[-1], false))
    hits = len(true) - missed
    assert estimate_f1(torch.from_numpy(found)) == pytest.approx(
        2 * hits / (len(found) + len(true)), abs=0.025
    )


def test_a_pose_at_which_the_unit_is_lost_shows_in_its_bin():
    spikes = steady_train()
    place = torch.linspace(0, 1, int(spikes[-1]) + 1)
    by_place = estimate_f1_by_place(spikes[(place[spikes] - 0.5).abs() > 0.1], place)
    assert by_place[2] < 0.1
    assert min(by_place[0], by_place[4]) > 0.98


def test_time_is_encoded_at_the_papers_periods():
    encoded = encode(torch.tensor([[0.025]]), (Axis("time", 0, 0.0, 10.0, 1001),))
    assert encoded[0].tolist() == pytest.approx([0, 1, 0, 1, 0.5**0.5, -1, 0, -1, 0, 0.5**0.5], abs=1e-5)
