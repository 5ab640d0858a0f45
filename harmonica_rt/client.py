"""The subscriber for controllers. It loads only pyzmq and msgpack."""

import math
import time
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self, cast

import zmq

from harmonica_rt.errors import InputError
from harmonica_rt.protocol import (
    DEFAULT_ENDPOINT,
    RATE_SMOOTHING_S,
    ModelMessage,
    State,
    StatusMessage,
    unpack,
)

WATCHDOG_S = 0.12  # two heartbeats may go missing
_REDIAL_S = 3.0  # without a fresh message; time enough for a handshake on a slow link
_WAIT_STEP_MS = 500
_MOMENT_S = 1.0
_MAX_MESSAGE_BYTES = 1 << 22
_MAX_BATCH = 10_000
_CLOCK_DRIFT = 1e-3  # the most by which two hosts' clocks are taken to differ in speed


class Spike(NamedTuple):
    unit: int
    sample: int
    time: float  # on the daemon host's LSL clock
    score: float


class Client:
    """Call `poll` in the control loop, and steer by `outputs`. Use it from one thread.

    `key` (this client's .key_secret file) and `server_key` (the daemon's .key file) switch on CURVE.
    `smoothing_s` is the window of `rates_hz`.
    """

    def __init__(
        self,
        endpoint: str = DEFAULT_ENDPOINT,
        *,
        key: str | Path | None = None,
        server_key: str | Path | None = None,
        smoothing_s: float = RATE_SMOOTHING_S,
        watchdog_s: float = WATCHDOG_S,
    ) -> None:
        self.status: StatusMessage | None = None  # the latest, however old
        self.model: ModelMessage | None = None
        self.missed = 0  # messages, of any topic
        self.restarts = 0  # of the daemon
        if not smoothing_s > 0:
            raise InputError(f"smoothing_s is {smoothing_s}. Give a time above 0.")
        self._smoothing_s, self._watchdog_s = smoothing_s, watchdog_s
        self._clock_offset_s, self._last_sent = math.inf, 0.0
        self._with_outputs: dict[str, Any] = {"outputs": {}}  # the latest `outputs` or `status`
        self._begin_run("")
        self._endpoint, self._keys = endpoint, _curve_keys(key, server_key)
        self._was_fresh = False  # the last batch of messages
        self._connect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._socket.close()

    @property
    def state(self) -> State | Literal["lost"]:
        """The daemon's state, or "lost" once its latest status is older than the watchdog allows."""
        if self.status is None or not self._is_fresh(self.status["sent"]):
            return "lost"
        return self.status["state"]

    @property
    def trusted(self) -> bool:
        """While this holds, no spikes mean a resting muscle."""
        return self.state == "running"

    @property
    def usable(self) -> bool:
        """Whether a motor may follow `outputs`. Units that are in doubt do not end this."""
        latest = self._with_outputs
        return bool(latest["usable"]) and self._is_fresh(latest["sent"])

    @property
    def outputs(self) -> dict[str, float]:
        """By name, and all 0 unless `usable`. There are none until a daemon has been heard."""
        outputs = self._with_outputs["outputs"]
        return dict(outputs) if self.usable else dict.fromkeys(outputs, 0.0)

    @property
    def drive(self) -> float:
        """0 at rest and 1 at the calibration's top effort. 0 unless `trusted`."""
        return self.status["drive"] if self.status and self.trusted else 0.0

    @property
    def drives(self) -> dict[str, float | None]:
        """The drive by the grid's name. It is None for a grid that is withheld, and unless `trusted`."""
        drives = self.status["drives"] if self.status else {}
        return drives if self.trusted else dict.fromkeys(drives)

    @property
    def set_aside(self) -> list[int]:
        """The units whose spikes are doubtful or out of view at present, and so are not given."""
        return self.status["set_aside"] if self.status else []

    @property
    def out_of_view(self) -> list[int]:
        """Those of them that may well be firing, but cannot be read at the present effort."""
        return self.status["out_of_view"] if self.status else []

    @property
    def rates_hz(self) -> dict[int, float]:
        """Those of `status`, by unit id. All are 0 while the state is "lost"."""
        return dict.fromkeys(self._rates_hz, 0.0) if self.state == "lost" else dict(self._rates_hz)

    def poll(self, timeout_s: float = 0.0) -> list[Spike]:
        """Like `receive`, but gives the spikes, less those that queued for longer than the watchdog."""
        return [
            Spike(*row)
            for topic, body in self.receive(timeout_s)
            if topic == "spikes" and self._is_fresh(body["sent"])
            for row in zip(body["units"], body["samples"], body["times"], body["scores"], strict=True)
        ]

    def receive(self, timeout_s: float = 0.0) -> list[tuple[str, dict[str, Any]]]:
        """Wait for a message, then give the topic and map of all that have arrived."""
        messages: list[tuple[str, dict[str, Any]]] = []
        for _ in range(_MAX_BATCH if self._wait(timeout_s) else 0):
            if message := unpack(frames := self._socket.recv_multipart()):
                self._note(*message)
                messages.append(message)
            elif frames[0] in (b"outputs", b"status"):  # it may have been the one that said stop
                self._with_outputs["usable"] = False
                self.status = None if frames[0] == b"status" else self.status
            if not self._socket.poll(0):
                self._tend_link(has_received=True)
                break
        return messages

    def _wait(self, timeout_s: float) -> bool:
        """Whether a message is there."""
        end_s, wait_ms = time.monotonic() + timeout_s, 0
        while not self._socket.poll(wait_ms):
            self._tend_link(has_received=False)
            if not (left_s := end_s - time.monotonic()) > 0:
                return False
            wait_ms = math.ceil(min(1000 * left_s, _WAIT_STEP_MS))
        return True

    def _tend_link(self, *, has_received: bool) -> None:
        """Call it when the queue is empty. A long time without a fresh message gets a new connection.

        A link can die unannounced, and the clock of a daemon whose computer has slept makes all look old.
        ZeroMQ's own heartbeats must stay off: with a full queue they make libzmq abort the process.
        """
        self._empty_s = time.monotonic()
        if has_received:
            is_fresh = self._is_fresh(self._last_sent)
            if is_fresh or self._was_fresh:  # one backlog may be the caller's own doing
                self._quiet_since_s = self._empty_s
            self._was_fresh = is_fresh
        if self._empty_s - self._quiet_since_s > _REDIAL_S:
            self._socket.close()
            self._connect()

    def _connect(self) -> None:
        self._socket = _subscribe(self._endpoint, self._keys)
        self._quiet_since_s = self._empty_s = time.monotonic()
        self._may_have_new_clock = True

    def _begin_run(self, run: str) -> None:
        self._run = run
        self._due: dict[str, int] = {}
        self._rates_hz: dict[int, float] = {}
        self._slow_rates_hz: dict[int, float] = {}
        self._may_have_new_clock = True
        self.status = self.model = None
        self._with_outputs["usable"] = False

    def _note(self, topic: str, body: dict[str, Any]) -> None:
        if body["run"] != self._run:
            self.restarts += bool(self._run)
            self._begin_run(body["run"])
        self._follow_clock(body["sent"])
        self._count_missed(topic, body["seq"])
        self._due[topic] += 1
        if topic == "model":
            self.model = cast(ModelMessage, body)
        elif topic == "outputs":
            self._with_outputs = dict(body)
        elif topic == "status":
            self._follow_rates(status := cast(StatusMessage, body))
            self.status, self._with_outputs = status, dict(body)
            self._count_missed("spikes", body["spikes_sent"])

    def _follow_rates(self, status: StatusMessage) -> None:
        """Exchanges the daemon's window w for one of s: rate = slow + (w / s) (sent - slow).

        `slow` is the sent rate through a window of s. With s = w, the rates are just those that were sent.
        """
        before, kept = self.status, 0.0
        if before and before["revision"] == status["revision"]:  # else the ids may mean other units
            kept = math.exp(min(before["sent"] - status["sent"], 0.0) / self._smoothing_s)
        share = RATE_SMOOTHING_S / self._smoothing_s
        self._rates_hz = {}
        for unit, sent_hz in zip(status["units"], status["rates_hz"], strict=True):
            slow_hz = sent_hz + kept * (self._slow_rates_hz.get(unit, sent_hz) - sent_hz)
            self._slow_rates_hz[unit] = slow_hz
            self._rates_hz[unit] = max(share * sent_hz + (1 - share) * slow_hz, 0.0) if sent_hz else 0.0

    def _count_missed(self, topic: str, seq: int) -> None:
        self.missed += seq - self._due.get(topic, seq)
        self._due[topic] = seq

    def _follow_clock(self, sent: float) -> None:
        """The quickest delivery so far relates the two clocks, so a message that queued shows its age.

        That begins anew with a new connection or daemon, if its first message cannot have queued.
        """
        if self._may_have_new_clock and time.monotonic() - self._empty_s < _MOMENT_S:
            self._clock_offset_s = math.inf
        self._may_have_new_clock = False
        drifted = self._clock_offset_s + _CLOCK_DRIFT * (sent - self._last_sent)
        self._clock_offset_s, self._last_sent = min(drifted, time.monotonic() - sent), sent

    def _is_fresh(self, sent: float) -> bool:
        return time.monotonic() - self._clock_offset_s - sent <= self._watchdog_s


def read_keys(path: str | Path, *, secret: bool) -> tuple[bytes, bytes]:
    """The public and the secret key in a file from `harmonica-rt keys`. Unasked, the secret one is empty."""
    from zmq.auth import load_certificate

    try:
        public, private = load_certificate(path)
        if any(len(key) != 40 for key in (public, private) if key is not None):
            raise ValueError("a key has 40 characters")
    except (OSError, ValueError, IndexError) as error:
        raise InputError(f"{path} is not a key file ({error}). Make one with `harmonica-rt keys`.") from error
    if secret and not private:
        raise InputError(f"{path} holds no secret key. Give the .key_secret file.")
    return public, private if secret and private else b""


def _curve_keys(key: str | Path | None, server_key: str | Path | None) -> tuple[bytes, ...]:
    """This client's public and secret key and the server's public one, or none."""
    if (key is None) != (server_key is None):
        raise InputError("CURVE needs two keys. Give both this client's key and the server's key.")
    if not (key and server_key):
        return ()
    return *read_keys(key, secret=True), read_keys(server_key, secret=False)[0]


def _subscribe(endpoint: str, keys: tuple[bytes, ...]) -> "zmq.Socket[bytes]":
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.SUB)
    try:
        socket.linger, socket.maxmsgsize, socket.ipv6 = 0, _MAX_MESSAGE_BYTES, "[" in endpoint
        if keys:
            socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = keys
        socket.subscribe(b"")
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        socket.close()
        raise InputError(
            f"Cannot connect to '{endpoint}': {error.strerror}. Give an address like {DEFAULT_ENDPOINT}."
        ) from error
    return socket
