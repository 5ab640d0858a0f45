"""Real outlets, daemons and subscribers for tests.

Importing this confines LSL, in this process and its children, to private ports and a private session.
"""

import atexit
import threading
import time
import uuid
from contextlib import ExitStack, contextmanager
from functools import cache

import numpy as np
import pylsl

from harmonica_rt.client import Client
from harmonica_rt.workflows.private_lsl import private_lsl
from tests.support import world

PATIENCE_S = 60  # only a failing test waits this long
ANGLE_EVERY = 20

_confinement = ExitStack()
_confinement.enter_context(private_lsl())
atexit.register(_confinement.close)


def wait_until(condition, meanwhile=lambda: time.sleep(0.01), describe=lambda: ""):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"it never happened. {describe()}"
        meanwhile()
    return result


def outlet(
    name, channels, rate_hz=world.RATE_HZ, *, form="float32", labels=(), unit="", source_id=None, latency_s=0,
    kind="ExG",
):  # fmt: skip
    """Unless it is given a source id, an outlet is a restart of any earlier one of its name."""
    info = pylsl.StreamInfo(
        name, kind, channels, rate_hz, form, f"{name} 1" if source_id is None else source_id
    )
    if labels:
        info.set_channel_labels(list(labels))
    if unit:
        info.set_channel_units(unit)
    if latency_s:
        info.desc().append_child("synchronization").append_child_value("offset_mean", str(latency_s))
    return pylsl.StreamOutlet(info, max_buffered=10)


@cache
def _take():
    return world.record(10.0)  # whole sweeps, so that it loops smoothly


class Amplifier:
    """Plays the tiny world in real time, round and round. A test sets faults between calls of `play`.

    The angle is the last channel, or with `separate_angle` the stream `angle_name`.
    """

    def __init__(self, *, separate_angle=False, angle_unit=""):
        self.name = f"Lab's amplifier {uuid.uuid4().hex[:6]}"
        self.angle_name = f"{self.name} angle" if separate_angle else None
        self.recording = _take()
        self.sample, self.start_s, self.true_rate_hz = 0, None, world.RATE_HZ
        self.emg_out = self.angle_out = None
        self._angle_unit = angle_unit
        self.mend()

    def mend(self):
        self.change_emg = self.change_angle = self.change_rows = lambda values: values
        self.stamp = self.angle_stamp = lambda time_s: time_s  # of a chunk's last sample, or of each sample
        self.chunk, self.angle_delay, self.sends_angle = 16, 0, True

    def switch_on(self, channels=None, **description):
        channels = channels or world.CHANNELS + (self.angle_name is None)
        self.emg_out = outlet(self.name, channels, **description)
        if self.angle_name and not self.angle_out:
            self.switch_on_angle()
        return self

    def switch_on_angle(self, **description):
        self.angle_out = outlet(
            self.angle_name, 1, world.RATE_HZ / ANGLE_EVERY, unit=self._angle_unit, **description
        )

    def switch_off(self):
        self.emg_out = self.angle_out = None

    def await_reader(self):
        wait_until(lambda: all(out.have_consumers() for out in (self.emg_out, self.angle_out) if out))

    def play(self, seconds):
        if self.start_s is None:
            self.start_s = pylsl.local_clock()
        for _ in range(max(1, round(seconds * world.RATE_HZ / self.chunk))):
            samples = np.arange(self.sample, self.sample + self.chunk)
            time.sleep(max(self.time_of(samples[-1]) - pylsl.local_clock(), 0))
            self._push(samples)
            self.sample += self.chunk

    def lose(self, samples):
        self.sample += samples

    def resume(self):
        """After a pause, go on with the samples of the present."""
        self.sample = max(self.sample, round((pylsl.local_clock() - self.start_s) * self.true_rate_hz))

    @contextmanager
    def playing(self):
        """Play in a thread, while the test does something else."""
        done = threading.Event()

        def play_on():
            while not done.is_set():
                self.play(0.02)

        thread = threading.Thread(target=play_on)
        thread.start()
        try:
            yield self
        finally:
            done.set()
            thread.join()

    def time_of(self, samples):
        return self.start_s + samples / self.true_rate_hz

    def true_spikes(self, unit):
        length = len(self.recording.emg)
        laps = range(self.sample // length + 1)
        return np.concatenate([self.recording.true_spikes[unit] + lap * length for lap in laps])

    def _push(self, samples):
        rows = self.change_emg(self.recording.emg.take(samples, axis=0, mode="wrap"))
        if not self.angle_name:
            rows = np.hstack([rows, self._angle(samples)])
        elif self.angle_out and self.sends_angle:
            for sample in samples[samples % ANGLE_EVERY == 0] - self.angle_delay:
                self.angle_out.push_sample(self._angle(sample), self.angle_stamp(self.time_of(sample)))
        if (out := self.emg_out) and len(rows := self.change_rows(rows)):
            out.push_chunk(rows, self.stamp(self.time_of(samples[-1])))

    def _angle(self, samples):
        return self.change_angle(self.recording.angle.take(samples, axis=0, mode="wrap"))


class Listener:
    """Keeps all that a daemon publishes, with the time of its arrival as `heard`."""

    def __init__(self, endpoint, **keys):
        self.client, self.messages = Client(endpoint, **keys), []
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._listen)
        self._thread.start()

    def _listen(self):
        while not self._done.is_set():
            for topic, body in self.client.receive(0.02):
                self.messages.append({**body, "topic": topic, "heard": pylsl.local_clock()})

    def close(self):
        self._done.set()
        self._thread.join()
        self.client.close()

    def of(self, topic):
        return [message for message in list(self.messages) if message["topic"] == topic]

    @property
    def status(self):
        return self.client.status or {"state": None, "reasons": [], "now": None}

    @property
    def reasons_seen(self):
        return {reason for status in self.of("status") for reason in status["reasons"]}

    def train(self, unit, state=None):
        """A unit's spike samples, perhaps only those sent in one state."""
        chosen = [each for each in self.of("spikes") if state in (None, each["state"])]
        pairs = [pair for each in chosen for pair in zip(each["units"], each["samples"], strict=True)]
        return np.array([sample for which, sample in pairs if which == unit], np.int64)
