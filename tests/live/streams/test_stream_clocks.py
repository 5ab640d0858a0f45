"""The timeline, the host's clock and the angle's track, on timestamps made to order."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harmonica_rt.live.streams.angle_track import AngleTrack
from harmonica_rt.timing.host_clock import HostClock
from harmonica_rt.timing.sequencer import Sequencer

RATE_HZ = 2048.0
START_S = 1000.0


def pieces_of(samples, stamps, pull, arrivals=None):
    """Each row holds its own true index."""
    timeline, rows = Sequencer(RATE_HZ, []), np.float32(samples)[:, None]
    arrivals = np.maximum.accumulate(stamps) if arrivals is None else arrivals
    return [
        piece
        for first in range(0, len(rows), pull)
        for part in [slice(first, first + pull)]
        for piece in timeline.push(rows[part], stamps[part], arrivals[part][-1])
    ]


@given(st.integers(1, 64), st.dictionaries(st.integers(1200, 3000), st.integers(1, 3000), max_size=6))
def test_exact_stamps_show_each_gap_at_its_place_and_size_for_any_chunking(pull, gaps):
    steps = np.ones(3500, int)
    steps[list(gaps)] += np.array(list(gaps.values()), int)
    samples = np.cumsum(steps) - 1
    position = 0
    for rows, piece in pieces_of(samples, START_S + samples / RATE_HZ, pull):
        position += round(piece.step_s * RATE_HZ)
        assert rows[:, 0].tolist() == list(range(position, position + len(rows)))
        position += len(rows)
        assert piece.end_stamp == pytest.approx(START_S + (position - 1) / RATE_HZ, abs=1e-7)
    assert position == samples[-1] + 1


@pytest.mark.parametrize("chunk", [1, 8, 70, 300])
@pytest.mark.parametrize("each_sample", [False, True])
def test_stamps_taken_at_the_push_show_a_real_gap_and_no_other(chunk, each_sample):
    rng = np.random.default_rng(chunk)
    samples = np.arange(42_000)
    samples[21_000:] += 400
    chunk_ends = samples[chunk - 1 :: chunk] / RATE_HZ
    hiccups = (rng.random(len(chunk_ends)) < chunk / 2000) * rng.uniform(0, 0.08, len(chunk_ends))
    pushes = START_S + np.maximum.accumulate(chunk_ends + rng.exponential(5e-4, len(chunk_ends)) + hiccups)
    arrivals = np.repeat(pushes, chunk)
    before_end = np.tile(np.arange(chunk)[::-1], len(pushes))
    stamps = arrivals - before_end * (1e-5 if each_sample else 1 / RATE_HZ)
    steps = [piece.step_s for _, piece in pieces_of(samples, stamps, chunk, arrivals) if piece.step_s > 0]
    assert max(steps) == pytest.approx(400 / RATE_HZ, abs=0.01)
    assert len(steps) <= 1 + (chunk > 60) * np.count_nonzero(hiccups)  # a late chunk alone looks like a gap


def test_long_chunks_with_slight_jitter_are_never_held():
    rng, timeline, rows = np.random.default_rng(0), Sequencer(RATE_HZ, []), np.zeros((300, 1), np.float32)
    for chunk in range(300):
        push_s = START_S + chunk * 300 / RATE_HZ + rng.exponential(5e-4)
        stamps = push_s - np.arange(300)[::-1] / RATE_HZ
        for part in (slice(1), slice(1, None)):  # a pull often wakes on the first sample
            assert [piece.step_s for _, piece in timeline.push(rows[part], stamps[part], push_s)] == [0.0]


@given(st.lists(st.floats() | st.floats(999, 1001), min_size=1, max_size=200), st.integers(1, 16))
def test_any_stamps_at_all_give_each_sample_once_in_order_at_a_finite_time(stamps, pull):
    stamps = np.concatenate([stamps, START_S + np.arange(200) / RATE_HZ])
    samples = np.arange(len(stamps))
    pieces = pieces_of(samples, stamps, pull, START_S + samples / RATE_HZ)
    assert np.concatenate([rows[:, 0] for rows, _ in pieces]).tolist() == samples.tolist()
    assert np.isfinite([piece.end_stamp for _, piece in pieces]).all()


@pytest.mark.parametrize("error", [-0.004, -1e-4, 1e-4, 0.004])
def test_a_source_that_counts_samples_stays_on_the_hosts_clock_for_an_hour(error):
    clock = HostClock(0.1)
    for true_s in START_S + np.arange(0, 3600, 0.05):
        time_s, jumped = clock.to_host_time(true_s + error * (true_s - START_S), 0.0, true_s + 0.001)
        assert not jumped
        assert abs(time_s - true_s) < 0.012


def test_a_delay_that_sets_in_at_once_is_not_steered_out():
    clock = HostClock(0.1)
    for true_s in np.arange(0, 100, 0.05):
        assert clock.to_host_time(true_s, 0.0, true_s + 0.06 * (true_s > 5))[0] == pytest.approx(true_s)


def test_an_amplifier_with_long_chunks_earns_patience_but_one_freeze_does_not():
    chunky, frozen = HostClock(0.1), HostClock(0.1)
    for time_s in np.arange(0, 3, 0.15):
        chunky.to_host_time(time_s, 0.0, time_s)
    assert chunky.allowed_lag_s == pytest.approx(0.25)
    for time_s in [*np.arange(0, 2, 0.004), *np.arange(3, 5, 0.004)]:
        frozen.to_host_time(time_s, 0.0, time_s)
        assert frozen.allowed_lag_s < 0.105


def test_the_angle_is_interpolated_carried_on_briefly_and_then_unknown():
    track, times = AngleTrack(3), START_S + np.arange(40_000) / 100  # more than it can keep
    slopes = np.array([1.0, -2.0, 0.0])
    track.add(np.float32((times - times[-1])[:, None] * slopes), times, 0.0)
    ahead_s = np.linspace(-0.1, 0.3, 81) + 0.001
    angle = track.at(times[-1] + ahead_s[-1], 81, 0.005)
    known = ahead_s <= 0.25
    assert angle[known] == pytest.approx(np.minimum(ahead_s[known], 0.05)[:, None] * slopes, abs=1e-5)
    assert np.isnan(angle[~known]).all()


def test_angle_samples_that_share_a_stamp_or_hold_nan_do_no_harm():
    track = AngleTrack(1)
    track.add(np.float32([[1], [2], [3], [np.nan]]), np.array([5.0, 5.0, 5.0, 5.01]), 0.0)
    assert track.at(5.02, 4, 0.01)[:, 0].tolist() == [3, 3, 3, 3]
