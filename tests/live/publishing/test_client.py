"""The controllers' client against a real publishing socket, and who may subscribe."""

import math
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
from harmonica_rt.client import Client
from harmonica_rt.errors import InputError
from harmonica_rt.live.publishing.publisher import Access, Publisher
from harmonica_rt.protocol import unpack
from harmonica_rt.workflows.child import ANY_PORT
from tests.support.cli import run_cli
from tests.support.lsl import wait_until
from tests.support.messages import OUTPUTS, SPIKES, STATUS

BODIES = {"status": STATUS, "spikes": SPIKES, "outputs": OUTPUTS}
NOT_NUMBERS = [math.nan, math.inf, -math.inf, "0.5", None, True, [0.5]]
STILL = {"open": 0, "close": 0}


@pytest.fixture
def link(monkeypatch, request):
    """A client on a clock that the test sets, and a socket that plays a daemon 500 s ahead of it."""
    link = SimpleNamespace(now_s=0.0)
    monkeypatch.setattr(client_module, "time", SimpleNamespace(monotonic=lambda: link.now_s))
    with zmq.Context.instance().socket(zmq.XPUB) as socket:
        socket.linger = 0
        socket.bind(ANY_PORT)
        with Client(socket.last_endpoint.decode(), **getattr(request, "param", {})) as link.client:
            socket.recv()

            def deliver(topic, *, age_s=0.0, run="first", **keys):
                header = {"v": 1, "run": run, "seq": 0, "sent": 500 + link.now_s - age_s}
                socket.send_multipart([topic.encode(), msgpack.packb(BODIES[topic] | header | keys)])
                if age_s:  # it has queued, so the client must not first find its queue empty
                    link.client._socket.poll(30_000)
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


def test_a_restarted_daemons_message_that_queued_is_not_taken_as_fresh(link):
    link.deliver("status")
    link.now_s += 2.5
    link.deliver("status", run="second", age_s=1)
    assert link.client.outputs == STILL
    link.deliver("status", run="second", seq=1)
    assert link.client.usable


def test_a_restart_ends_the_old_daemons_grip_and_may_bring_another_clock(link):
    link.deliver("outputs")
    assert link.client.usable
    link.deliver("spikes", run="second", age_s=400)
    assert link.client.outputs == STILL
    link.deliver("outputs", run="second", age_s=400)
    assert link.client.usable


def test_the_rates_are_those_of_status_until_the_link_is_lost(link):
    for seq, rate_hz in enumerate([12.5, 31.0, 0.1]):
        link.now_s += 0.05
        link.deliver("spikes", seq=seq)
        link.deliver("status", seq=seq, spikes_sent=seq + 1, rates_hz=[rate_hz])
        assert link.client.rates_hz == {7: rate_hz}
    link.now_s += 0.2
    assert link.client.rates_hz == {7: 0}


@pytest.mark.parametrize(
    ("link", "window_s"), [({"smoothing_s": each}, each) for each in (0.1, 1.0)], indirect=["link"]
)
def test_smoothing_gives_the_rates_another_window(link, window_s):
    for seq in range(100):  # a unit starts to fire at 20 Hz
        link.now_s = 0.005 * seq
        link.deliver("status", seq=seq, rates_hz=[20 * (1 - math.exp(-link.now_s / 0.25))])
        assert link.client.rates_hz[7] == pytest.approx(20 * (1 - math.exp(-link.now_s / window_s)), abs=0.5)


@pytest.mark.parametrize(
    ("topic", "spoil"),
    [
        ("outputs", lambda bad: {"outputs": {"open": 0.0, "close": bad}}),
        ("outputs", lambda bad: {"outputs": bad}),
        ("outputs", lambda bad: {"sent": bad}),
        ("outputs", lambda bad: {"usable": 1 if bad is True else bad}),
        ("status", lambda bad: {"outputs": {"open": 0.0, "close": bad}}),
        ("status", lambda bad: {"drive": bad}),
        ("status", lambda bad: {"drives": {"": "none" if bad is None else bad}}),
        ("status", lambda bad: {"rates_hz": [bad]}),
        ("status", lambda bad: {"rates_hz": [1.0, 1.0]}),
    ],
)
def test_a_message_with_what_is_no_number_stops_the_motor_at_once(link, topic, spoil):
    client = link.client
    for bad in NOT_NUMBERS:
        link.deliver("status", rates_hz=[9.0])
        assert client.outputs == STATUS["outputs"]
        link.deliver(topic, **spoil(bad))
        assert not client.usable
        assert client.outputs == STILL
        if topic == "status":
            assert (client.state, client.drive, client.drives, client.rates_hz) == ("lost", 0, {}, {7: 0})


def test_spikes_with_what_is_no_number_are_left_out(link):
    for key in "units", "samples", "times", "scores":
        for bad in *([each] for each in NOT_NUMBERS), []:
            assert link.deliver("spikes", **{key: bad}) == []
    assert len(link.deliver("spikes", unknown_key=1)) == 1


@pytest.mark.parametrize(
    ("topic", "keys"),
    [("outputs", {"usable": False}), ("status", {"usable": False}), ("status", {"state": "stalled"})],
)
def test_a_raw_message_holds_no_output_while_it_is_not_usable(topic, keys):
    body = BODIES[topic] | {"v": 1, "run": "", "seq": 0, "sent": 1.0} | keys
    assert unpack([topic.encode(), msgpack.packb(body)])[1]["outputs"] == STILL


def test_the_publisher_sends_nil_for_nan_and_infinity():
    with closing(Publisher(ANY_PORT, Access())) as publisher, zmq.Context.instance().socket(zmq.SUB) as raw:
        raw.subscribe(b"")
        raw.connect(publisher.endpoint)
        wait_until(publisher.has_newcomers)
        publisher.send(b"status", {"drive": math.nan, "rates_hz": (1.5, math.inf), "drives": {"": -math.inf}})
        body = msgpack.unpackb(raw.recv_multipart()[1])
    assert (body["drive"], body["rates_hz"], body["drives"]) == (None, [1.5, None], {"": None})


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


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name in ("daemon", "arm", "stranger"):
        assert run_cli("keys", name, cwd=folder).returncode == 0
    return folder


def test_the_c_example_is_admitted_by_its_key(c_subscriber, keys, tmp_path):
    with (
        closing(Publisher(ANY_PORT, Access(keys / "daemon.key_secret", (keys / "arm.key",)))) as sender,
        (printed := tmp_path / "printed").open("w") as output,
    ):
        command = [c_subscriber, sender.endpoint, keys / "arm.key_secret", keys / "daemon.key"]
        with subprocess.Popen(command, stdout=output) as example:
            try:
                wait_until(
                    lambda: "hand 0.40" in printed.read_text(),
                    lambda: (sender.send(b"status", {**STATUS}), time.sleep(0.01)),
                )
            finally:
                example.kill()
    refused = subprocess.run([*command[:2], keys / "arm.key", command[3]], capture_output=True, text=True)
    assert (refused.returncode, "secret-key" in refused.stderr) == (2, True)


def test_only_a_listed_key_gets_anything(keys):
    assert (keys / "arm.key_secret").stat().st_mode & 0o077 == 0
    server_key = keys / "daemon.key"
    with (
        closing(Publisher(ANY_PORT, Access(keys / "daemon.key_secret", (keys / "arm.key",)))) as sender,
        Client(sender.endpoint, key=keys / "stranger.key_secret", server_key=server_key) as stranger,
        Client(sender.endpoint) as plain,
        Client(sender.endpoint, key=keys / "arm.key_secret", server_key=server_key) as arm,
    ):
        heard = []
        while len(heard) < 30:
            sender.send(b"status", {**STATUS})
            heard += arm.receive(0.1)
            time.sleep(0.01)
            assert sender.sent[b"status"] < 600
        assert stranger.receive() == plain.receive() == []
        assert sender._socket.zap_domain  # without which a stricter libzmq would ask nobody
    with pytest.raises(InputError, match="no secret key"):
        Client(sender.endpoint, key=keys / "arm.key", server_key=server_key)


@pytest.mark.parametrize("host", ["0.0.0.0", "*", "[::]", "eth0", "127.0.0.1.example"])
def test_binding_beyond_loopback_is_refused_without_keys(host, monkeypatch):
    monkeypatch.setattr(Publisher, "_bind", lambda *_: pytest.fail("it tried to bind"))
    with pytest.raises(InputError, match="--insecure"):
        Publisher(f"tcp://{host}:5555", Access())


def test_an_address_in_use_is_refused(tmp_path_factory):
    for address in (ANY_PORT, f"ipc://{tmp_path_factory.mktemp('ipc')}/socket"):
        with closing(Publisher(address, Access())) as first, pytest.raises(InputError, match="in use"):
            Publisher(first.endpoint, Access())
