"""Times the way from an amplifier's push to a subscriber, through the daemon and through two bare relays.

python -m tools.speed.latency [--channels 320] [--chunk 8] [--seconds 3] [--record]

The three take short turns, so that a busy spell of the machine falls on all. A latency counts once per
spike in a message, or for a relay once per sample, so a chunk that is read in parts flatters neither.
"""

import argparse
import gc
import select
import tempfile
from contextlib import ExitStack
from pathlib import Path
from typing import Any, cast

import msgpack
import numpy as np
import psutil
import zmq

from harmonica_rt import Recording, save_model
from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.live.streams.outlets import open_outlet
from harmonica_rt.workflows.child import await_endpoint, child_daemon, child_process
from harmonica_rt.workflows.private_lsl import private_lsl
from tools.stand_ins.synthetic_model import synthetic_case
from tools.takes.angle import angle_of

TURN_S = 0.35  # short enough for the daemon to take the pause between its turns as a mere gap
SETTLE_S = 0.1  # of each turn is not counted
CPU_S = 5.0
STEP_S, STEPS = 0.7, 10  # of rest, and then of effort


Heard = list[tuple[float, bytes, dict[str, Any]]]  # each message's time of arrival, topic and body


class Route:
    """An outlet, and a subscriber to the process that reads it. The angle is the last channel."""

    def __init__(self, name: str, recording: Recording, stack: ExitStack) -> None:
        self.name, self.latencies_ms = name, list[float]()
        self.reasons = set[str]()
        self._rows, self._rate_hz = np.column_stack([recording.emg, angle_of(recording)]), recording.rate_hz
        blank = [""] * self._rows.shape[1]
        self._outlet = open_outlet(name, "EMG", self._rate_hz, blank, reach="simulated")
        self._socket: zmq.Socket[bytes] = stack.enter_context(zmq.Context.instance().socket(zmq.SUB))
        self._socket.linger = 0
        self._socket.subscribe(b"")
        self._start_s, self.status = now_s(), dict[str, dict[str, int]]()

    def connect(self, endpoint: str) -> None:
        self._socket.connect(endpoint)
        if not self._outlet.wait_for_consumers(60):
            raise SystemExit(f"The {self.name} did not connect.")

    def play(self, seconds: float, chunk: int) -> None:
        """Push the samples of the present in real time, and time what comes back."""
        first, pushed_s, heard = self._push(seconds, chunk, self._rows, is_looped=True)
        for heard_s, topic, body in heard:
            if topic == b"status":
                self.status = body
                self.reasons.update(body["reasons"])
            elif topic in (b"spikes", b"samples"):
                sample = round((body["now"] - self._start_s) * self._rate_hz) - first
                if sample > SETTLE_S * self._rate_hz:
                    weight = len(body["units"]) if topic == b"spikes" else body["samples"]
                    self.latencies_ms += [1000 * (heard_s - pushed_s[sample // chunk])] * weight

    def step_ms(self, chunk: int, seed: int) -> float:
        """From the first sample of a sudden effort until an output of half its height is heard."""
        rng, emg = np.random.default_rng(seed), self._rows[:, :-1]
        rest = round(rng.uniform(1, 1.1) * STEP_S * self._rate_hz)
        rows = np.roll(self._rows, -rng.integers(len(emg)), axis=0)
        noise = np.sqrt(np.linalg.eigvalsh(np.cov(emg.T))[0])
        rows[:rest, :-1] = noise * rng.standard_normal((rest, emg.shape[1]))
        first, _, heard = self._push(2 * STEP_S, chunk, rows, is_looped=False)
        onset_s = self._start_s + (first + rest) / self._rate_hz
        after_s, efforts = np.transpose(
            [
                (at_s - onset_s, body["outputs"]["effort"])
                for at_s, topic, body in heard
                if topic == b"outputs"
            ]
        )
        is_high = efforts > np.median(efforts[after_s > STEP_S / 2]) / 2
        if is_high[after_s < 0][-1] or not is_high[-1]:
            raise SystemExit("The output did not go from rest to effort.")
        return float(1000 * after_s[is_high & (after_s > 0)][0])

    def _push(
        self, seconds: float, chunk: int, rows: np.ndarray, is_looped: bool
    ) -> tuple[int, list[float], Heard]:
        """Gives the first sample, the time of each push, and all that was heard."""
        first = round((now_s() - self._start_s) * self._rate_hz)
        pushed_s, heard = [], Heard()
        for start in range(0, int(seconds * self._rate_hz), chunk):
            piece = rows.take(np.arange(chunk) + start + first * is_looped, axis=0, mode="wrap")
            stamp = self._start_s + (first + start + chunk - 1) / self._rate_hz
            self._listen(stamp, heard)
            pushed_s.append(now_s())
            self._outlet.push_chunk(piece, stamp)
        self._listen(now_s() + 0.02, heard)
        return first, pushed_s, heard

    def _listen(self, until_s: float, heard: Heard) -> None:
        while True:
            while cast(int, self._socket.get(zmq.EVENTS)) & zmq.POLLIN:
                topic, body = self._socket.recv(), msgpack.unpackb(self._socket.recv())
                heard.append((now_s(), topic, body))
            if (left_s := until_s - now_s()) <= 0:
                return
            select.select([self._socket.fileno()], [], [], left_s)  # ZeroMQ's poll counts whole milliseconds


def start_daemon(
    channels: int, rate_hz: float, record: bool, stack: ExitStack
) -> tuple[Route, Recording, psutil.Process, float]:
    """Also the seconds from its start until it reads the stream."""
    model, recording = synthetic_case(channels, rate_hz)
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    save_model(model, folder / "model.h5")
    route, began_s = Route("daemon", recording, stack), now_s()
    options = ["--emg-stream", route.name, "--angle-channel", channels]
    options += ["--record", folder / "session.h5"] * record
    process, endpoint = stack.enter_context(child_daemon(folder / "model.h5", *options))
    route.connect(endpoint)
    return route, recording, psutil.Process(process.pid), now_s() - began_s


def compare(channels: int, chunks: list[int], seconds: float, record: bool) -> None:
    with ExitStack() as stack:
        daemon, recording, _, _ = start_daemon(channels, 2048, record, stack)
        relays = [Route(way, recording, stack) for way in ("pylsl", "direct")]
        for relay in relays:
            process = stack.enter_context(child_process("-m", "tools.stand_ins.relay", *[relay.name] * 2))
            relay.connect(await_endpoint(process))
        for chunk in chunks:
            daemon.play(1.0, chunk)
            for route in (daemon, *relays):
                route.latencies_ms.clear()
            for _ in range(round(seconds / (TURN_S - SETTLE_S))):
                for route in (relays[0], daemon, relays[1], daemon):
                    route.play(TURN_S, chunk)
            if not daemon.latencies_ms:
                raise SystemExit(f"The daemon published no spikes: {daemon.status}")
            spreads = [np.percentile(route.latencies_ms, (50, 99, 100)) for route in (daemon, *relays)]
            cells = [" / ".join(f"{value:.2f}" for value in spread) for spread in spreads]
            ratios = [f"{spreads[0][0] / spread[0]:.2f}" for spread in spreads[1:]]
            print(f"| {' | '.join(map(str, [channels, chunk, *cells, *ratios]))} |", flush=True)


def weigh(channels: int, rate_hz: float, chunk: int, record: bool) -> None:
    with ExitStack() as stack:
        daemon, _, process, ready_s = start_daemon(channels, rate_hz, record, stack)
        daemon.play(1.0, chunk)
        process.cpu_percent()
        daemon.play(CPU_S, chunk)
        cells = [channels, f"{rate_hz:g}", chunk, f"{process.cpu_percent():.0f}%"]
        cells += [f"{process.memory_info().rss / 1e6:.0f}", f"{ready_s:.1f}"]
        print(
            f"| {' | '.join(map(str, [*cells, daemon.status['counters']['dropped_samples']]))} |", flush=True
        )


def time_steps(channels: int, chunk: int) -> None:
    with ExitStack() as stack:
        daemon = start_daemon(channels, 2048, False, stack)[0]
        daemon.play(1.0, chunk)
        times_ms = [daemon.step_ms(chunk, seed) for seed in range(STEPS)]
        print(f"| {channels} | {chunk} | {np.median(times_ms):.0f} | {max(times_ms):.0f} |", flush=True)


def print_header(*headings: str) -> None:
    print(f"\n| {' | '.join(headings)} |\n|{'---:|' * len(headings)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, nargs="*", default=[64, 320, 512])
    parser.add_argument("--chunk", type=int, nargs="+", default=[1, 8, 32])
    parser.add_argument("--seconds", type=float, default=3.0, help="counted for each relay and chunk")
    parser.add_argument("--record", action="store_true", help="have the daemon save its input too")
    options = parser.parse_args()
    gc.disable()  # a full collection stops this process for 70 ms, which would count as latency
    with private_lsl():
        routes = (f"{name} p50 / p99 / max ms" for name in ("daemon", "pylsl relay", "direct relay"))
        print_header("channels", "chunk", *routes, "x pylsl relay", "x direct relay")
        for channels in options.channels:
            compare(channels, options.chunk, options.seconds, options.record)
        print_header("channels", "chunk", "a step's half height: median ms", "most ms")
        time_steps(options.channels[0], 8)
        print_header(
            "channels", "Hz", "chunk", "daemon's share of a core", "MB", "ready s", "dropped samples"
        )
        for case in (320, 2048, 8), (512, 10240, 32):
            weigh(*case, options.record)


if __name__ == "__main__":
    main()
