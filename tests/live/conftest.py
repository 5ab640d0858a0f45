"""A daemon in a thread, between a real outlet and a real subscriber."""

import shutil
import subprocess
import threading
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from harmonica_rt import Decoder, load_model, save_model
from harmonica_rt.live.daemon import Daemon, Destinations
from harmonica_rt.live.loaded_model import ModelChoice
from harmonica_rt.live.streams.layout import Inputs
from harmonica_rt.workflows.child import ANY_PORT
from tests.support import world
from tests.support.lsl import Amplifier, Listener, wait_until

TOLERANCE = 4  # samples
SETTLING = 200  # samples after a start or a gap in which spikes may be missed


class Rig:
    def __init__(self, stack, model_file, amplifier, outputs, inputs, **choices):
        self.amplifier, self.lines = amplifier, []
        angle = {"angle_stream": amplifier.angle_name} if amplifier.angle_name else {"angle_channel": "32"}
        inputs = Inputs(**{"emg_stream": amplifier.name, "max_lag_s": 1.0, **angle, **inputs})
        choice = ModelChoice(model_file, partial(load_model, model_file), **choices)
        self.daemon = Daemon(choice, inputs, outputs, "Searched privately.", self.lines.append)
        self._thread = threading.Thread(target=self.daemon.run)
        self._thread.start()
        stack.callback(self.stop)
        self.heard = stack.enter_context(closing(Listener(self.daemon.endpoint)))

    def stop(self):
        self.daemon.stop()
        self._thread.join()

    @property
    def counters(self):
        return self.heard.status["counters"]

    def wait_for(self, state, reason=None, *, playing=True):
        """Gives the first such status from now on."""
        since = max(len(self.heard.of("status")) - 1, 0)

        def found():
            fitting = (each for each in self.heard.of("status")[since:] if each["state"] == state)
            return next((each for each in fitting if reason in (None, *each["reasons"])), None)

        meanwhile = {"meanwhile": partial(self.amplifier.play, 0.02)} if playing else {}
        return wait_until(found, describe=lambda: self.lines, **meanwhile)

    def start(self, seconds=0.3):
        """Play until all is connected and running."""
        self.wait_for("stalled", "emg_silent", playing=False)
        self.amplifier.play(seconds)
        self.wait_for("running")
        return self

    def drain(self):
        """Wait until each sample so far is accounted for."""

        def counted():
            return sum(self.counters[f"{kind}_samples"] for kind in ("decoded", "lost", "dropped"))

        wait_until(lambda: counted() >= self.amplifier.sample, describe=lambda: self.counters)
        assert counted() == self.amplifier.sample

    def false_spikes(self, state=None):
        return sum(
            _unmatched(self.heard.train(unit, state), self.amplifier.true_spikes(unit))
            for unit in range(world.UNITS)
        )

    def recall(self, first, end):
        """The share of true spikes between two samples that were published."""
        wait_until(lambda: self.heard.status["now"], partial(self.amplifier.play, 0.02))
        self.amplifier.play(0.05)
        self.drain()
        trains = [self.amplifier.true_spikes(unit) for unit in range(world.UNITS)]
        trains = [train[(first <= train) & (train < end)] for train in trains]
        missed = sum(_unmatched(train, self.heard.train(unit)) for unit, train in enumerate(trains))
        return 1 - missed / sum(map(len, trains))

    def assert_recovers(self):
        """With all mended, it says `running` again and is right, and never said so of a false spike."""
        self.amplifier.mend()
        self.wait_for("running")
        first = self.amplifier.sample + SETTLING
        self.amplifier.play(0.35)
        assert self.recall(first, self.amplifier.sample) == 1
        assert self.false_spikes("running") == 0
        self.assert_spikes_carry_the_announced_state()

    def assert_spikes_carry_the_announced_state(self):
        announced = None
        for message in list(self.heard.messages):
            if message["topic"] == "status":
                announced = message["state"]
            elif message["topic"] == "spikes":
                assert message["state"] == announced
                assert announced in ("running", "degraded")


def _unmatched(samples, others):
    return sum(not np.any(np.abs(others - sample) <= TOLERANCE) for sample in samples)


@pytest.fixture
def rig(model_file):
    """Makes a `Rig`. Keywords are those of `Inputs`; without an amplifier it switches one on."""
    with ExitStack() as stack:

        def make(
            amplifier=None, *, outputs=None, model=model_file, adapt=False, estimate_angle=False, **inputs
        ):
            amplifier = amplifier or Amplifier().switch_on()
            stack.callback(amplifier.switch_off)
            outputs = Destinations(ANY_PORT, **outputs or {})
            return Rig(stack, model, amplifier, outputs, inputs, adapt=adapt, estimate_angle=estimate_angle)

        yield make


@pytest.fixture(scope="session")
def sitting_model_file(sitting, tmp_path_factory):
    save_model(sitting.model, path := tmp_path_factory.mktemp("sitting") / "model.h5")
    take = sitting.take(3)
    Decoder(sitting.model, adapt=True).push(take.emg, take.angle)  # which compiles what it needs
    return path


@pytest.fixture(scope="session")
def c_subscriber(tmp_path_factory):
    """The manual's C example, compiled."""
    headers = b"#include <zmq.h>\n#include <msgpack.h>\n"
    if (
        not shutil.which("cc")
        or subprocess.run(["cc", "-E", "-"], input=headers, capture_output=True).returncode
    ):
        pytest.skip("it needs a C compiler, libzmq3-dev and libmsgpack-dev")
    source = Path(__file__).parents[2] / "docs" / "examples" / "subscriber.c"
    program = tmp_path_factory.mktemp("c") / "subscriber"
    build = ["cc", "-Wall", "-Wextra", "-Werror", source, "-o", program, "-lzmq"]
    assert any(subprocess.run([*build, name]).returncode == 0 for name in ("-lmsgpackc", "-lmsgpack-c"))
    return program
