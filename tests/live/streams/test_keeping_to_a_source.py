"""A source dies, and another stream has its name."""

import time
from contextlib import closing

import numpy as np
import pytest

from harmonica_rt import load_recording
from harmonica_rt.live.streams.layout import Inputs
from harmonica_rt.workflows.capture import Capture
from tests.support import world
from tests.support.lsl import Amplifier, outlet, wait_until

REFUSAL = "another source of that name is not followed"
IN_PYLSL = "-4611686018427387904", "812345678901234567"  # ids that it invents for two starts of one script


@pytest.mark.parametrize(
    ("first", "other", "restarted"),
    [("left", "right", "left"), ("", "", ""), (IN_PYLSL[0], "right", IN_PYLSL[1])],
)
def test_the_daemon_waits_for_its_own_amplifier_and_says_so(rig, first, other, restarted):
    amplifier = Amplifier().switch_on(source_id=first)
    run = rig(amplifier).start()
    twin = outlet(amplifier.name, world.CHANNELS + 1, source_id=other)
    amplifier.play(0.4)
    run.drain()
    amplifier.switch_off()
    wait_until(lambda: twin.have_consumers() or REFUSAL in "".join(run.heard.status["details"]))
    assert not twin.have_consumers()
    assert (run.heard.status["state"], run.heard.status["reasons"]) == ("waiting", ["emg_absent"])
    amplifier.switch_on(source_id=restarted).await_reader()
    amplifier.resume()
    run.wait_for("running")
    assert not twin.have_consumers()


def test_record_splices_in_no_other_amplifier_sensor_or_target(tmp_path):
    names = [f"{tmp_path.name} {role}" for role in ("emg", "angle", "target")]
    noise = np.random.default_rng(0).normal(0, 0.01, (256, 4))

    def offer(source_id):
        shapes = zip(names, (4, 1, 1), (world.RATE_HZ, 100, 100), strict=True)
        return [outlet(*each, labels=["grip"] * (each[1] == 1), source_id=source_id) for each in shapes]

    def send(outlets, level):
        for each, rows in zip(outlets, (noise + level, [[level]], [[level]]), strict=True):
            each.push_chunk(rows)
        time.sleep(len(noise) / world.RATE_HZ)
        capture.step()

    inputs = Inputs(names[0], angle_stream=names[1], target_stream=names[2])
    with closing(Capture(inputs, tmp_path / "session.h5", False, None, "")) as capture:
        ours = offer("ours")
        wait_until(lambda: capture.samples, lambda: send(ours, 1))
        ours.clear()
        theirs = offer("theirs")

        def refused():
            return {reason for reason, detail in capture.alerts.details.items() if REFUSAL in detail}

        wait_until(lambda: len(refused()) == 3 or theirs[0].have_consumers(), lambda: send(theirs, 9))
        assert refused() == {"emg_absent", "angle_absent", "target_absent"}
    assert np.nanmax(load_recording(tmp_path / "session.h5").emg) < 2
