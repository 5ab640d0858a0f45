"""The controllers' client against a real publishing socket, and who may subscribe."""

import subprocess
import sys
import time
from contextlib import closing
from types import SimpleNamespace

import msgpack
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from harmonica_rt import client as client_module
from harmonica_rt.client import Client, Rates
from harmonica_rt.errors import InputError
from harmonica_rt.live.publishing.publisher import Access, Publisher
from harmonica_rt.protocol import SpikesMessage, StatusMessage, unpack
from harmonica_rt.workflows.child import ANY_PORT
from tests.support.cli import run_cli
from tests.support.lsl import wait_until

STATUS = {**dict.fromkeys(StatusMessage.__annotations__, 0), "state": "running", "units": [7]}
SPIKE = {**dict.fromkeys(SpikesMessage.__annotations__, 0), "units": [7], "samples": [1], "scores": [1.0]}


@pytest.fixture
def link(monkeypatch):
    """A client on a clock that the test sets, and a socket that plays a daemon 500 s ahead of it."""
    link = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(client_module, "time", SimpleNamespace(monotonic=lambda: link.now_s))
    with zmq.Context.instance().socket(zmq.XPUB) as socket:
        socket.linger = 0
        socket.bind(ANY_PORT)
        with Client(socket.last_endpoint.decode()) as link.client:
            socket.recv()

            def deliver(topic, *, age_s=0.0, run="first", **keys):
                sent = 500 + link.now_s - age_s
                body = {**(STATUS if topic == "status" else SPIKE), "times": [sent], **keys}
                socket.send_multipart(
                    [topic.encode(), msgpack.packb({**body, "v": 1, "run": run, "sent": sent})]
                )
                return link.client.poll(30)

            link.deliver = deliver
            yield link


def test_the_client_loads_neither_numpy_nor_the_command_line():
    code = "import sys, harmonica_rt.client; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numpy", "numba", "pylsl", "typer", "h5py", "torch"} & set(loaded)


def test_the_watchdog_tells_a_silent_link_from_a_resting_muscle_within_150_ms(link):
    assert link.client.state == "lost"
    for seq in range(20):
        link.deliver("status", seq=seq)
        link.now_s += 0.05
        assert link.client.trusted
    assert link.client.rates_hz == {7: 0.0}
    link.now_s += 0.075
    assert (link.client.state, link.client.trusted) == ("lost", False)


def test_messages_that_queued_are_not_taken_as_fresh(link):
    link.deliver("status")
    assert [spike.unit for spike in link.deliver("spikes")] == [7]
    link.now_s += 2  # after a longer silence it would dial again, and lose what is on its way
    assert link.deliver("spikes", seq=1, age_s=1) == []
    link.deliver("status", seq=1, spikes_sent=2, age_s=1)
    assert link.client.state == "lost"


def test_missed_messages_and_restarts_are_counted(link):
    link.deliver("status", seq=40, spikes_sent=9)
    link.deliver("spikes", seq=11)
    link.deliver("status", seq=41, spikes_sent=13)
    assert (link.client.missed, link.client.restarts) == (3, 0)
    link.deliver("status", run="second")
    assert (link.client.missed, link.client.restarts, link.client.rates_hz) == (3, 1, {7: 0.0})


def test_a_regular_train_gives_its_rate():
    rates, readings = Rates(), []
    for spike in range(100):
        rates.add([3], [spike / 20])
        readings.append(rates.hz(3, (spike + 0.5) / 20))
    assert readings[-1] == pytest.approx(20, rel=0.01)
    assert rates.hz(3, 7.0) < 0.01


@given(st.lists(st.binary() | st.sampled_from([b"status", msgpack.packb({"v": 1})]), max_size=3))
def test_frames_of_another_protocol_are_ignored(frames):
    assert unpack(frames) is None


def test_a_subscriber_that_never_reads_holds_up_nobody():
    with closing(Publisher(ANY_PORT, Access())) as publisher, Client(publisher.endpoint) as stuck:
        wait_until(publisher.has_newcomers)
        with Client(publisher.endpoint) as reader:
            wait_until(publisher.has_newcomers)
            for _ in range(60):
                for _ in range(100):
                    publisher.send(b"status", {**STATUS, "padding": bytes(8000)})
                last = publisher.sent[b"status"] - 1
                wait_until(lambda last=last: reader.receive(1) and reader.status["seq"] == last, lambda: None)
            assert reader.missed == 0
        wait_until(lambda: stuck.missed, lambda: (stuck.receive(0.01), publisher.send(b"status", {**STATUS})))


def test_only_a_listed_key_gets_anything(tmp_path):
    for name in ("daemon", "arm", "stranger"):
        assert run_cli("keys", name, cwd=tmp_path).returncode == 0
    assert (tmp_path / "arm.key_secret").stat().st_mode & 0o077 == 0
    server_key = tmp_path / "daemon.key"
    with (
        closing(
            Publisher(ANY_PORT, Access(tmp_path / "daemon.key_secret", (tmp_path / "arm.key",)))
        ) as sender,
        Client(sender.endpoint, key=tmp_path / "stranger.key_secret", server_key=server_key) as stranger,
        Client(sender.endpoint) as plain,
        Client(sender.endpoint, key=tmp_path / "arm.key_secret", server_key=server_key) as arm,
    ):
        heard = []
        while len(heard) < 30:
            sender.send(b"status", {**STATUS})
            heard += arm.receive(0.1)
            time.sleep(0.01)
            assert sender.sent[b"status"] < 600
        assert stranger.receive() == plain.receive() == []
    with pytest.raises(InputError, match="no secret key"):
        Client(sender.endpoint, key=tmp_path / "arm.key", server_key=server_key)


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]", "eth0", "127.0.0.1.example"])
def test_binding_beyond_loopback_is_refused_without_keys(host, monkeypatch):
    monkeypatch.setattr(Publisher, "_bind", lambda *_: pytest.fail("it tried to bind"))
    with pytest.raises(InputError, match="--insecure"):
        Publisher(f"tcp://{host}:5555", Access())


def test_an_address_in_use_is_refused(tmp_path_factory):
    for address in (ANY_PORT, f"ipc://{tmp_path_factory.mktemp('ipc')}/socket"):
        with closing(Publisher(address, Access())) as first, pytest.raises(InputError, match="in use"):
            Publisher(first.endpoint, Access())
