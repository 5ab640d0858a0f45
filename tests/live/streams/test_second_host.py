"""The amplifier and the controller are on one host, and the daemon on another."""

import json
import subprocess
import threading
import time

import numpy as np

from harmonica_rt import load_recording, save_recording
from tests.support import world
from tests.support.cli import run_cli
from tests.support.lsl import wait_until
from tests.support.two_hosts import two_hosts

OUTAGE_S = 6.0
STREAMS = "--emg-stream", "emg", "--angle-stream", "angle", "--lsl-scope", "network"


def follow(listener):
    """The statuses that it prints, as they come."""
    statuses = []

    def read():
        statuses.extend(each for each in map(json.loads, listener.stdout) if each["topic"] == "status")

    threading.Thread(target=read, daemon=True).start()
    return statuses


def test_run_and_record_come_through_a_slow_link_a_lossy_one_and_a_pulled_cable(model_file, tmp_path):
    save_recording(world.record(10.0), played := tmp_path / "played.h5")
    for name in "daemon", "arm":
        run_cli("keys", tmp_path / name)
    with two_hosts(tmp_path) as (far, near):
        far.start("replay", played, "--loop", *STREAMS)
        recorder = near.start("record", tmp_path / "session.h5", *STREAMS)
        near.start(
            "run", model_file, *STREAMS, "--max-lag-ms", 500, "--publish", f"tcp://{near.address}:5555",
            "--key", tmp_path / "daemon.key_secret", "--allow", tmp_path / "arm.key",
        )  # fmt: skip
        keys = "--key", tmp_path / "arm.key_secret", "--server-key", tmp_path / "daemon.key"
        statuses = follow(far.start("listen", f"tcp://{near.address}:5555", *keys, stdout=subprocess.PIPE))
        wait_until(
            lambda: statuses and statuses[-1]["state"] == "running" and (tmp_path / "session.h5").exists()
        )

        # The stream needs over 2 Mbit/s. TCP delivers all in the end, but none that is old may be trusted.
        for queue_bytes in 1_000_000, 6000:
            with far.throttled("500kbit", queue_bytes):
                wait_until(lambda: statuses[-1]["state"] != "running")
            wait_until(lambda: statuses[-1]["state"] == "running", describe=lambda: statuses[-1])
        assert all(each["lag_ms"] < 1300 for each in statuses if each["state"] == "running")
        before = statuses[-1]["counters"]

        started_s = time.monotonic()
        near.pull_cable(OUTAGE_S)

        def is_back():
            return (
                statuses[-1]["state"] == "running"
                and statuses[-1]["counters"]["reconnections"] > before["reconnections"]
            )

        wait_until(is_back, describe=lambda: statuses[-1])
        lost_s = (statuses[-1]["counters"]["lost_samples"] - before["lost_samples"]) / world.RATE_HZ
        assert OUTAGE_S - 0.1 < lost_s < time.monotonic() - started_s
        time.sleep(4)
        recorder.terminate()
        assert recorder.wait() == 0
    session = load_recording(tmp_path / "session.h5")
    assert np.isnan(session.emg[:, 0]).sum() > (OUTAGE_S - 0.1) * world.RATE_HZ
    assert np.isfinite(np.hstack([session.emg, session.angle])[-500:-100]).all()
