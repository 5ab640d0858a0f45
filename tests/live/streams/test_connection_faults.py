"""The source is absent, freezes, dies, changes, or has a twin."""

import numpy as np

from tests.support import world
from tests.support.lsl import Amplifier, outlet, wait_until


def test_an_absent_source_is_waited_for_and_the_message_says_where_lsl_searched(rig):
    other = outlet("Something else", 1)
    run = rig(Amplifier())
    wait_until(
        lambda: any("'Something else'" in line and "Searched privately." in line for line in run.lines)
    )
    assert (run.heard.status["state"], run.heard.status["reasons"]) == ("waiting", ["emg_absent"])
    del other
    run.amplifier.switch_on()
    run.start().assert_recovers()


def test_a_frozen_source_stalls_and_its_missing_samples_are_counted(rig):
    run = rig(max_lag_s=0.3).start()
    run.wait_for("stalled", "emg_silent", playing=False)
    paused_at = run.amplifier.sample
    run.amplifier.resume()
    missing = run.amplifier.sample - paused_at
    run.wait_for("degraded", "samples_lost")
    run.assert_recovers()
    assert run.counters["lost_samples"] == missing


def test_a_source_that_dies_and_comes_back_changed_is_refused_until_it_fits(rig):
    run = rig().start()
    amplifier = run.amplifier
    amplifier.switch_off()
    run.wait_for("waiting", "emg_absent", playing=False)
    sent = len(run.heard.of("spikes"))
    for change, words in [({"rate_hz": 2000}, "runs at 2000 Hz"), ({"channels": 40}, "39 EMG channels")]:
        amplifier.switch_on(**change)
        wait_until(lambda words=words: words in run.heard.status["details"][0])
        assert (run.heard.status["state"], run.heard.status["reasons"]) == ("waiting", ["emg_mismatch"])
        assert not amplifier.emg_out.have_consumers()
    assert len(run.heard.of("spikes")) == sent
    amplifier.switch_on().await_reader()
    amplifier.resume()
    run.assert_recovers()
    assert run.counters["reconnections"] == 1


def test_two_streams_of_one_name_are_refused_until_one_goes(rig):
    amplifier = Amplifier().switch_on(source_id="left")
    twin = outlet(amplifier.name, world.CHANNELS + 1, source_id="right")
    run = rig(amplifier)
    detail = run.wait_for("waiting", "emg_ambiguous", playing=False)["details"][0]
    assert "'left'" in detail
    assert "'right'" in detail
    del twin
    run.start().assert_recovers()


def test_a_source_id_picks_one_of_two_twins(rig):
    amplifier = Amplifier().switch_on(source_id="this one")
    twin = outlet(amplifier.name, world.CHANNELS + 1)
    rig(amplifier, emg_stream="this one").start()
    assert not twin.have_consumers()


def test_counts_beside_auxiliary_channels_are_picked_by_label_and_rescaled(rig):
    labels = ["SampleCounter", *(f"IN1-{n}" for n in range(world.CHANNELS)), "AUX-1", "Trigger"]
    amplifier = Amplifier().switch_on(len(labels), form="int16", labels=labels)

    def as_counts(rows):
        counter = np.arange(len(rows))[:, None] + amplifier.sample
        return np.hstack([counter, rows[:, :-1] / 0.000509, 100 * rows[:, -1:], 0 * counter]).round()

    amplifier.change_rows = as_counts
    run = rig(amplifier, angle_channel="AUX-1", angle_scale=0.01).start(
        1.0
    )  # the factor is found in two steps
    first = amplifier.sample
    amplifier.play(0.5)
    assert run.recall(first + 200, amplifier.sample) == 1
    assert run.false_spikes() == 0
    assert 0.0004 < run.heard.status["scale"] < 0.0006
