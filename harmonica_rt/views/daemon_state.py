"""The daemon's state and figures as people are shown them, in the monitor and in the terminal."""

from collections.abc import Mapping
from typing import Any

from harmonica_rt.client import Client
from harmonica_rt.protocol import SENDING_STATES

SCREEN_WATCHDOG_S = 0.5  # longer than a controller's, so that a busy screen does not flicker


def describe_state(client: Client, endpoint: str) -> tuple[str, list[str]]:
    """The state, and a sentence for each reason. It is "absent" before a daemon is heard, or "lost" after."""
    status = client.status
    if status is None:
        return "absent", [f"Nothing comes from {endpoint}. Start `harmonica-rt run`, or a calibration."]
    if client.state == "lost" and status["state"] != "stopped":
        return "lost", [f"The daemon at {endpoint} has fallen silent. It has died, or the link is down."]
    return status["state"], status["details"] or ["Nothing casts doubt on the spikes that are sent."]


def live_status(client: Client) -> dict[str, Any] | None:
    if client.status is None or client.state in ("lost", "stopped"):
        return None
    return without_old_figures(client.status)


def without_old_figures(sent: Mapping[str, Any]) -> dict[str, Any]:
    """A status with None for each figure that is not being measured, since it would look live."""
    status = dict(sent)
    if status["state"] not in SENDING_STATES:
        status |= {key: [None] * len(status[key]) for key in ("rates_hz", "health", "pose")}
        status |= dict.fromkeys(("drive", "amplitude_share", "set_aside", "out_of_view", "adaptation"))
        if status["angle_source"] == "estimate" or "angle_stale" in status["reasons"]:
            status["angle"] = [None] * len(status["angle"])
    if status["state"] == "waiting" or "emg_silent" in status["reasons"]:
        status |= {"angle": [None] * len(status["angle"]), "lag_ms": None, "bad_channels": None}
    return status
