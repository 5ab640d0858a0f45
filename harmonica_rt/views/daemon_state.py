"""The daemon's state as people are shown it, in the monitor and in the terminal."""

from harmonica_rt.client import Client

SCREEN_WATCHDOG_S = 0.5  # longer than a controller's, so that a busy screen does not flicker


def describe_state(client: Client, endpoint: str) -> tuple[str, list[str]]:
    """The state, or "lost", and a sentence for each reason."""
    status = client.status
    if status is None:
        return "lost", [f"Nothing comes from {endpoint}. Is `harmonica-rt run` publishing there?"]
    if client.state == "lost" and status["state"] != "stopped":
        return "lost", [f"The daemon at {endpoint} has fallen silent. It has died, or the link is down."]
    return status["state"], status["details"] or ["Nothing casts doubt on the spikes that are sent."]
