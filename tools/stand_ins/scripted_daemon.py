"""Speaks the daemon's protocol on a clock of its own, so that an hour can pass in a minute."""

from collections import Counter
from typing import Any

import msgpack
import numpy as np
import zmq

from harmonica_rt.protocol import STATUS_INTERVAL_S, VERSION, Counters

RATE_HZ = 20.0  # of each unit


class ScriptedDaemon:
    """`model` and `status` are the next messages of those topics, for a caller to change."""

    def __init__(self, units: int = 64, dofs: int = 1) -> None:
        self.now_s = 1000.0
        ids = list(range(units))
        self.model: dict[str, Any] = {
            "name": "scripted.model.h5", "revision": 0, "rate_hz": 2048.0, "channel_count": 320,
            "electrode_places": [[each % 10, each // 10] for each in range(320)], "labels": [],
            "units": ids, "grids": [""] * units, "quality": [0.95] * units, "delay_ms": [12.0] * units,
            "angle_ranges": [[-60.0, 60.0]] * dofs, "angle_unit": "deg",
            "pose_dimensions": dofs, "effort_ranges": [[0.0, 1.0]] * units,
            "output_ranges": {"open": [0.0, 1.25], "close": [0.0, 1.25]},
        }  # fmt: skip
        self.status: dict[str, Any] = {
            "state": "running", "reasons": [], "details": [], "lag_ms": 1.0, "units": ids,
            "health": [0.9] * units, "bad_channels": [], "scale": 1.0, "revision": 0,
            "drive": 0.62, "drives": {"": 0.62}, "set_aside": [], "out_of_view": [],
            "angle_source": "sensor", "pose": [],
            "doubtful": {"units": [], "samples": [], "times": [], "scores": []},
            "outputs": {"open": 0.0, "close": 0.4}, "usable": True, "amplitude_share": 0.1,
            "adaptation": {"state": "following", "updates": 9, "refused": 0, "moved": [0.25] * units},
            "counters": dict.fromkeys(Counters.__required_keys__, 0),
        }  # fmt: skip
        self._random, self._sent = np.random.default_rng(0), Counter[str]()
        self._socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.PUB)
        self._socket.setsockopt(zmq.LINGER, 0)
        self.endpoint = f"tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"

    def step(self) -> None:
        """Publish the next 50 ms."""
        self.now_s += STATUS_INTERVAL_S
        units, now = self.status["units"], self.now_s
        count = self._random.poisson(RATE_HZ * STATUS_INTERVAL_S * len(units))
        times = np.sort(now - STATUS_INTERVAL_S * self._random.random(count))
        if self._sent["status"] % 20 == 0:
            self._send("model", **self.model)
        self._send(
            "spikes", state="running", now=now, units=self._random.choice(units, count).tolist(),
            times=times.tolist(), samples=(2048 * times).astype(int).tolist(), scores=[1.0] * count,
        )  # fmt: skip
        latest = {key: self.status[key] for key in ("usable", "outputs")}
        self._send("outputs", sample=int(2048 * now), now=now, **latest)
        self._send(
            "status", **self.status, now=now, spikes_sent=self._sent["spikes"],
            rates_hz=self._random.normal(RATE_HZ, 2, len(units)).tolist(),
            angle=[50 * float(np.sin(now + dof)) for dof in range(len(self.model["angle_ranges"]))],
        )  # fmt: skip

    def close(self) -> None:
        self._socket.close()

    def _send(self, topic: str, **body: object) -> None:
        header = {"v": VERSION, "run": "scripted", "seq": self._sent[topic], "sent": self.now_s}
        self._socket.send_multipart([topic.encode(), msgpack.packb({**header, **body})])
        self._sent[topic] += 1
