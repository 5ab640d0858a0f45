"""The participant grips, the link fails, and the muscle rests by the time that it is back."""

import signal
import time
from contextlib import closing

import numpy as np
import pylsl
import pytest

from harmonica_rt.workflows.child import child_daemon
from tests.support import world
from tests.support.lsl import Amplifier, Listener, wait_until

OUTAGE_S, MAX_LAG_S = 0.9, 0.3
GRIP, REST = 0.5, 0.2  # the least and the most `effort` in each


def relax(amplifier):
    noise = np.random.default_rng(0)
    amplifier.change_emg = lambda emg: 0.02 * emg.std() * noise.normal(size=emg.shape).astype(np.float32)


def grips(heard):
    return heard.status.get("usable") and heard.status["outputs"]["effort"] > GRIP


def assert_the_grip_stays_away(heard, since_s, meanwhile):
    def since():
        return [each for each in list(heard.messages) if each["sent"] > since_s and "usable" in each]

    wait_until(lambda: sum(each["usable"] for each in since()) > 10, meanwhile, lambda: heard.status)
    assert max(each["outputs"]["effort"] for each in since()) < REST


def samples_are_lost(amplifier):
    amplifier.resume()


def samples_come_in_a_burst(amplifier):
    """They are too old by then, and are dropped."""


def the_amplifier_stood_still(amplifier):
    """So its counter goes on with the next sample."""
    amplifier.start_s = pylsl.local_clock() - amplifier.sample / world.RATE_HZ


def its_clock_started_again(amplifier):
    the_amplifier_stood_still(amplifier)
    amplifier.stamp = lambda time_s: time_s - 30


def its_program_started_again(amplifier):
    amplifier.switch_off()
    amplifier.switch_on(world.CHANNELS + 2).await_reader()
    the_amplifier_stood_still(amplifier)


@pytest.mark.parametrize(
    ("outage", "counts"),
    [
        (samples_are_lost, False),
        (samples_are_lost, True),
        (samples_come_in_a_burst, False),
        (the_amplifier_stood_still, True),
        (its_clock_started_again, True),
        (its_program_started_again, True),
    ],
)
def test_the_grip_from_before_a_silence_never_comes_back(rig, outage, counts):
    amplifier = Amplifier().switch_on(world.CHANNELS + 2)
    amplifier.change_rows = lambda rows: np.column_stack(
        [rows, counts * (amplifier.sample + np.arange(len(rows)))]
    )
    run = rig(amplifier, channels="0-31", max_lag_s=MAX_LAG_S).start()
    wait_until(lambda: grips(run.heard), lambda: amplifier.play(0.02))
    time.sleep(OUTAGE_S)
    silent = run.wait_for("stalled", "emg_silent", playing=False)
    relax(amplifier)
    outage(amplifier)
    assert_the_grip_stays_away(run.heard, silent["sent"], lambda: amplifier.play(0.02))


def test_the_grip_from_before_a_suspension_never_comes_back(model_file):
    amplifier = Amplifier().switch_on()
    options = "--emg-stream", amplifier.name, "--angle-channel", 32, "--max-lag-ms", 1000 * MAX_LAG_S
    with child_daemon(model_file, *options) as (daemon, endpoint), closing(Listener(endpoint)) as heard:
        amplifier.await_reader()
        with amplifier.playing():
            wait_until(lambda: grips(heard))
            daemon.send_signal(signal.SIGSTOP)
            relax(amplifier)
            time.sleep(OUTAGE_S)
            resumed_s = pylsl.local_clock()
            daemon.send_signal(signal.SIGCONT)
            assert_the_grip_stays_away(heard, resumed_s, lambda: time.sleep(0.02))
