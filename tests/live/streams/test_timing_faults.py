"""Samples are lost, and timestamps bunch, jump, drift or come late."""

import numpy as np
import pylsl
import pytest

from tests.support.lsl import Amplifier


def test_lost_samples_are_counted_exactly_and_make_no_false_spikes(rig):
    run = rig().start()
    gaps = [1, 3, 17, 200]
    for samples in gaps:
        run.amplifier.lose(samples)
        run.amplifier.play(0.15)
    run.wait_for("degraded", "samples_lost")
    run.assert_recovers()
    assert run.counters["lost_samples"] == sum(gaps)
    assert run.false_spikes() == 0


def test_bunched_timestamps_are_not_taken_for_gaps(rig):
    run = rig().start()
    amplifier, first = run.amplifier, run.amplifier.sample
    amplifier.chunk = 72
    amplifier.stamp = lambda last_s: (last_s - 1e-5 * np.arange(72)[::-1]).tolist()
    amplifier.play(0.7)
    assert run.recall(first, amplifier.sample) == 1
    assert not run.heard.reasons_seen & {"samples_lost", "emg_clock"}
    for message in run.heard.of("spikes"):
        assert message["times"] == pytest.approx(amplifier.time_of(np.array(message["samples"])), abs=0.002)


def test_timestamps_that_jump_back_and_forth_cost_no_spikes_and_leave_times_true(rig):
    run = rig().start()
    amplifier, first = run.amplifier, run.amplifier.sample
    for jump_s in (-5.0, 1.7e9):
        amplifier.stamp = lambda time_s, jump_s=jump_s: time_s + jump_s
        amplifier.play(0.1)
    run.wait_for("degraded", "emg_clock")
    run.assert_recovers()
    assert run.recall(first, amplifier.sample) == 1
    assert (run.counters["clock_jumps"], run.counters["lost_samples"]) == (3, 0)
    for message in run.heard.of("spikes"):
        assert message["times"] == pytest.approx(amplifier.time_of(np.array(message["samples"])), abs=1e-4)


def test_a_true_rate_far_from_the_nominal_one_is_reported_and_followed(rig):
    run = rig()
    run.amplifier.true_rate_hz = 2000.0
    status = run.start().wait_for("degraded", "emg_rate")
    assert "2000 Hz" in status["details"][status["reasons"].index("emg_rate")]
    assert run.recall(400, run.amplifier.sample) == 1
    assert run.counters["lost_samples"] == 0


def test_a_source_whose_samples_are_old_on_arrival_is_never_called_running(rig):
    run = rig(max_lag_s=0.3)
    run.wait_for("stalled", "emg_silent", playing=False)
    run.amplifier.stamp = lambda time_s: time_s - 2
    run.amplifier.play(0.4)
    status = run.wait_for("degraded", "emg_late")
    assert status["lag_ms"] > 2000
    assert {message["state"] for message in run.heard.of("spikes")} == {"degraded"}
    assert all(message["now"] < pylsl.local_clock() - 2 for message in run.heard.of("spikes"))


@pytest.mark.parametrize("named", [None, "33"])
def test_a_counter_says_what_was_lost_where_the_stamps_cannot(rig, named):
    amplifier, rng = Amplifier().switch_on(34), np.random.default_rng(0)
    amplifier.chunk, amplifier.stamp = 100, lambda time_s: time_s + rng.uniform(0, 0.02)

    def with_counter(rows):
        counts = (amplifier.sample + 31500 + np.arange(len(rows))).astype(np.int16)
        return np.column_stack([rows, counts]).astype(np.float32)

    amplifier.change_rows = with_counter
    run = rig(amplifier, channels="0-31", counter_channel=named).start(0.5)
    for samples in 1, 300, 7:  # the second spans the wrap
        amplifier.lose(samples)
        amplifier.play(0.15)
    run.drain()
    assert run.counters["lost_samples"] == 308
    assert run.false_spikes("running") == 0


def test_a_named_counter_that_does_not_count_is_reported(rig):
    amplifier = Amplifier().switch_on(34)
    amplifier.change_rows = lambda rows: np.column_stack([rows, rows[:, 0]])
    rig(amplifier, counter_channel="33").start().wait_for("running", "counter_idle")
