"""Subscribers outlive a pause of their own, and find the daemon again after a link that died unannounced."""

import contextlib
import select
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest

from harmonica_rt.client import Client
from harmonica_rt.live.publishing.publisher import Access, Publisher
from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.workflows.child import ANY_PORT
from tests.support.lsl import wait_until
from tests.support.messages import STATUS

PAUSING_CONTROLLER = """
import sys
from harmonica_rt.client import Client

with Client(sys.argv[1]) as client:
    input()
    while not client.trusted:
        client.poll(0.1)
"""


class Cable:
    """A TCP relay on loopback. Once pulled, its old connections stay open and carry nothing."""

    def __init__(self, endpoint):
        self._target = "127.0.0.1", int(endpoint.rpartition(":")[2])
        self._door = socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._door.getsockname()[1]}"
        self._peers, self._sockets, self._is_open = {}, [self._door], True
        self._thread = threading.Thread(target=self._relay)
        self._thread.start()

    def pull_and_plug_in(self):
        self._peers = {}

    def close(self):
        self._is_open = False
        self._thread.join()
        for each in self._sockets:
            each.close()

    def _relay(self):
        while self._is_open:
            peers = self._peers
            for ready in select.select([self._door, *peers], [], [], 0.01)[0]:
                if ready is self._door:
                    near, far = self._door.accept()[0], socket.create_connection(self._target)
                    self._peers |= {near: far, far: near}
                    self._sockets += [near, far]
                else:
                    with contextlib.suppress(OSError):
                        peers[ready].sendall(ready.recv(1 << 16))


@pytest.fixture
def publisher():
    with closing(Publisher(ANY_PORT, Access())) as publisher:
        yield publisher


@pytest.fixture
def fall_behind(monkeypatch):
    """The daemon's computer sleeps, and its clock stands still meanwhile."""

    def sleep():
        time.sleep(0.5)
        monkeypatch.setattr("harmonica_rt.live.publishing.publisher.now_s", lambda: now_s() - 0.5)

    return sleep


def beat(publisher):
    publisher.send(b"status", {**STATUS})
    time.sleep(0.02)


def test_a_controller_that_stops_polling_with_a_full_queue_is_not_aborted(publisher):
    command = [sys.executable, "-c", PAUSING_CONTROLLER, publisher.endpoint]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as controller:
        try:
            wait_until(publisher.has_newcomers)
            for _ in range(30):
                for _ in range(100):
                    publisher.send(b"status", {**STATUS, "state": "waiting"})
                time.sleep(0.01)
            time.sleep(7.5)  # libzmq's own heartbeats would give the connection up in this time
            controller.stdin.write(b"\n")
            controller.stdin.flush()
            time.sleep(0.5)
            wait_until(lambda: controller.poll() is not None, lambda: beat(publisher))
        finally:
            controller.kill()
    assert controller.returncode == 0


def test_the_client_dials_again_after_a_dead_link_and_counts_what_it_missed(publisher):
    with closing(Cable(publisher.endpoint)) as cable, Client(cable.endpoint) as client:

        def step():
            beat(publisher)
            client.poll()

        wait_until(lambda: client.trusted, step)
        cable.pull_and_plug_in()
        wait_until(lambda: client.state == "lost", step)
        wait_until(lambda: client.trusted, step)
        assert (client.missed > 0, client.restarts) == (True, 0)


def test_the_client_comes_back_after_the_daemons_computer_has_slept(publisher, fall_behind):
    with Client(publisher.endpoint) as client:

        def step():
            beat(publisher)
            client.poll()

        wait_until(lambda: client.trusted, step)
        fall_behind()
        step()
        assert client.state == "lost"
        wait_until(lambda: client.trusted, step)
        assert client.restarts == 0


def test_an_endless_timeout_waits_for_a_message(publisher):
    with Client(publisher.endpoint) as client:
        wait_until(publisher.has_newcomers)
        threading.Timer(0.6, beat, [publisher]).start()
        assert [topic for topic, _ in client.receive(float("inf"))] == ["status"]


@pytest.mark.parametrize("fault", ["dead link", "sleep"])
def test_the_c_example_comes_back(publisher, c_subscriber, tmp_path, fall_behind, fault):
    printed = tmp_path / "printed"

    def says(line):
        return printed.read_text().splitlines()[-1:] == [line]

    with (
        closing(Cable(publisher.endpoint)) as cable,
        printed.open("w") as output,
        subprocess.Popen([c_subscriber, cable.endpoint], stdout=output) as subscriber,
    ):
        try:
            wait_until(lambda: says("trusted"), lambda: beat(publisher))
            (fall_behind if fault == "sleep" else cable.pull_and_plug_in)()
            wait_until(
                lambda: says("not trusted: stop the motor if it follows the spikes"), lambda: beat(publisher)
            )
            wait_until(lambda: says("trusted"), lambda: beat(publisher))
            assert subscriber.poll() is None
        finally:
            subscriber.kill()
