"""Modelled amplifiers, through the live path and through a file's. Both must count the same losses."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from harmonica_rt.timing.clock import counted_clock, stamped_clock
from harmonica_rt.timing.counter import counting_step
from harmonica_rt.timing.sequencer import Sequencer

RATE_HZ = 2000.0


def polled(seconds, extra_s, seed):
    """As TMSi's program: chunks taken every 50 ms, passed on within 10 ms, and stamped later still."""
    rng = np.random.default_rng(seed)
    polls_s = np.cumsum(0.05 + rng.uniform(0, 0.002, round(seconds / 0.051)))
    pushes_s = polls_s + rng.uniform(0, 0.01, len(polls_s)) + rng.exponential(extra_s, len(polls_s))
    ends = (polls_s * RATE_HZ * (1 + 5e-5)).astype(int)
    return np.split(np.arange(ends[-1]), ends[:-1]), 1000 + np.maximum.accumulate(pushes_s)


def stamps_of(chunks, pushes_s):
    return [
        push_s - np.arange(len(chunk))[::-1] / RATE_HZ for chunk, push_s in zip(chunks, pushes_s, strict=True)
    ]


def live_rows(chunks, pushes_s, count=None):
    """Where the live path puts each sample. A pull often wakes on a chunk's first."""
    sequencer, lost = Sequencer(RATE_HZ, [0] if count else []), []
    for chunk, stamps in zip(chunks, stamps_of(chunks, pushes_s), strict=True):
        rows = np.float32(count(chunk) if count else chunk)[:, None]
        for part in slice(1), slice(1, None):
            for _, piece in sequencer.push(rows[part], stamps[part], stamps[-1]):
                gap = round(piece.step_s * RATE_HZ) if piece.counted is None else piece.counted
                lost += [gap] + [0] * (piece.samples - 1)
        assert abs((sequencer.timeline.measure_rate_hz(2.0) or RATE_HZ) / RATE_HZ - 1) < 0.01
    return np.arange(len(lost)) + np.cumsum(lost)


def file_rows(chunks, pushes_s, count=None):
    stamps = np.concatenate(stamps_of(chunks, pushes_s))
    counts = np.float32(count(np.concatenate(chunks))).astype(float) if count else None
    clock = stamped_clock(stamps, (counting_step(counts[:2048]), counts.__getitem__) if count else None)
    return clock.rows_of(np.arange(len(stamps)))


def without(chunks, pushes_s, lost):
    kept = np.setdiff1d(np.arange(len(chunks)), lost)
    return [chunks[each] for each in kept], pushes_s[kept]


@pytest.mark.parametrize("rows_of", [live_rows, file_rows])
@pytest.mark.parametrize("seed", range(3))
def test_late_stamps_on_long_chunks_invent_no_loss(rows_of, seed):
    chunks, pushes_s = polled(300, 0.01, seed)
    assert_array_equal(rows_of(chunks, pushes_s), np.concatenate(chunks))


@pytest.mark.parametrize("rows_of", [live_rows, file_rows])
@pytest.mark.parametrize("lost", [2, 10])
def test_a_real_loss_among_late_stamps_is_counted_roughly_even_if_it_is_too_slight_to_wait_for(rows_of, lost):
    chunks, pushes_s = without(*polled(20, 0.01, 0), range(200, 200 + lost))
    errors = rows_of(chunks, pushes_s) - np.concatenate(chunks)
    assert not errors[:19000].any()
    assert np.abs(errors[-15000:]).max() < 0.015 * RATE_HZ


COUNTERS = {
    "signed 16 bits": lambda n: (n + 62000) % 65536 - 32768,
    "unsigned 16 bits": lambda n: (n + 60000) % 65536,
    "8 bits": lambda n: n % 256,
    "from 1, by fours": lambda n: 4 * n + 1,
    "to ten thousand": lambda n: (n + 9000) % 10000,
}


@pytest.mark.parametrize("rows_of", [live_rows, file_rows])
@pytest.mark.parametrize("kind", COUNTERS)
def test_a_counter_gives_every_loss_exactly_through_its_wraps(rows_of, kind):
    chunks, pushes_s = without(*polled(15, 0.01, 1), [34, 53, 54, *range(100, 130)])
    chunks[20], chunks[70] = np.delete(chunks[20], 5), np.delete(chunks[70], [7, 8, 40])
    assert_array_equal(rows_of(chunks, pushes_s, COUNTERS[kind]), np.concatenate(chunks))


@pytest.mark.parametrize("rows_of", [live_rows, file_rows])
def test_the_stamps_say_how_often_the_counter_wrapped_in_a_long_outage(rows_of):
    chunks, pushes_s = without(*polled(80, 0.01, 2), range(40, 1450))
    assert_array_equal(rows_of(chunks, pushes_s, lambda n: n % 65536), np.concatenate(chunks))


@pytest.mark.parametrize("rows_of", [live_rows, file_rows])
@pytest.mark.parametrize(
    "count",
    [
        lambda n: n + 2**24 - 5000,  # past what float32 holds exactly
        lambda n: np.where(n < 5000, n + 31234, n - 5000),  # started again
        lambda n: n % 40,  # the samples of a frame
        lambda n: n % 777,
        lambda n: np.minimum(n, 5000),  # stuck
        lambda n: np.where(n == 5050, 7000, n),  # one wrong value
        lambda n: np.where(n < 5000, n, np.nan),
    ],
)
def test_a_counter_that_goes_wrong_invents_no_loss(rows_of, count):
    chunks, pushes_s = polled(6, 0.01, 3)
    assert_array_equal(rows_of(chunks, pushes_s, count), np.concatenate(chunks))


@given(st.dictionaries(st.integers(1, 39_999), st.integers(1, 9000), max_size=5), st.integers(0, 65535))
def test_a_counter_alone_places_every_sample(gaps, first):
    lost = np.zeros(40_000, int)
    lost[list(gaps)] = list(gaps.values())
    rows = np.arange(40_000) + np.cumsum(lost)
    counts = ((rows + first) % 65536).astype(float)
    assume((counts[list(gaps)] > 1).all())  # which would be just like a counter that starts again
    clock = counted_clock(len(rows), RATE_HZ, 0.0, (1, counts.__getitem__))
    assert_array_equal(clock.rows_of(np.arange(len(rows))), rows)


def test_a_backlog_at_the_start_shows_the_jitter_as_well_as_its_chunks_would():
    chunks, pushes_s = polled(3, 0.01, 4)
    sequencer, stamps = Sequencer(RATE_HZ, []), stamps_of(chunks, pushes_s)
    pulls = [np.concatenate(stamps[:20]), *stamps[20:]]
    assert not any(
        piece.step_s for each in pulls for _, piece in sequencer.push(each[:, None], each, each[-1])
    )
    sequencer, even = Sequencer(RATE_HZ, []), np.delete(np.arange(2100), range(1000, 1100)) / RATE_HZ
    pieces = sequencer.push(even[:, None], even, 2.0) + sequencer.flush()
    ends = np.cumsum([piece.samples for _, piece in pieces])
    steps = {end - p.samples: round(p.step_s * RATE_HZ) for end, (_, p) in zip(ends, pieces, strict=True)}
    assert {first: lost for first, lost in steps.items() if lost} == {1000: 100}


@pytest.mark.parametrize("first", [-20_000, 0, 9000])
@pytest.mark.parametrize("lost", [20_000, 40_000])
def test_a_signed_counter_alone_gives_a_loss_of_most_of_its_period(first, lost):
    rows = np.append(np.arange(3000), np.arange(3000, 6000) + lost)
    counts = (rows + first).astype(np.int16).astype(float)
    clock = counted_clock(len(rows), RATE_HZ, 0.0, (1, counts.__getitem__))
    assert_array_equal(clock.rows_of(np.arange(len(rows))), rows)


def test_exact_stamps_show_a_lost_chunk_after_a_quarter_of_a_second():
    chunks = np.delete(np.arange(6400).reshape(-1, 64), 8, axis=0)
    sequencer = Sequencer(RATE_HZ, [])
    pieces = [p for each in chunks / RATE_HZ for _, p in sequencer.push(each[:, None], each, each[-1])]
    assert [round(each.step_s * RATE_HZ) for each in pieces if each.step_s] == [64]
