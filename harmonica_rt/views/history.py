"""The last seconds of a daemon's messages, from which any number of pages draw."""

import time
from collections import deque
from itertools import islice
from typing import Any

from harmonica_rt.client import Client
from harmonica_rt.views.daemon_state import SCREEN_WATCHDOG_S, describe_state

SPAN_S = 10.0
_MAX_EVENTS = 50_000  # bounds the memory even if the daemon's clock is wrong


class History:
    """An event is what the page's strips need of one message. Times are the daemon's."""

    def __init__(self, client: Client, endpoint: str) -> None:
        self.count = 0  # of all events so far
        self._client, self._endpoint = client, endpoint
        self._events: deque[dict[str, Any]] = deque(maxlen=_MAX_EVENTS)
        self._guide: dict[str, Any] | None = None
        self._epoch = ""  # changes whenever the ids may mean other units
        self._sent_s, self._received_s = 0.0, time.monotonic()

    def update(self) -> None:
        for topic, body in self._client.receive():
            self._sent_s, self._received_s = body["sent"], time.monotonic()
            self._guide = body if topic == "guide" else None
            if topic == "outputs":
                self._add(
                    sent=body["sent"], outputs=list(body["outputs"].values()) if body["usable"] else None
                )
            elif topic == "spikes":
                self._add(sent=body["sent"], units=body["units"], times=body["times"])
            elif topic == "status":
                if self._epoch != (epoch := f"{body['run']}/{body['revision']}"):
                    self._epoch = epoch
                    self._events.clear()
                measured = body["angle"] if body["angle_source"] == "sensor" else []
                shown = {key: body[key] for key in ("sent", "state", "lag_ms")}
                self._add(**shown, angle=measured, pose=body["pose"])
        while self._events and self._events[0]["sent"] < self._sent_s - SPAN_S:
            self._events.popleft()

    def frame(self, since: int) -> dict[str, Any]:
        """The current state, with the events that have come since `count` was `since`."""
        client = self._client
        state, details = describe_state(client, self._endpoint)
        is_live = state not in ("lost", "stopped")  # old figures would look like live ones
        model, status = client.model, client.status
        return {
            "state": state,
            "details": details,
            "now": self._sent_s + time.monotonic() - self._received_s,
            "epoch": self._epoch,
            "events": list(islice(reversed(self._events), self.count - since))[::-1],
            "status": status if is_live else None,
            "model": model if model and status and model["revision"] == status["revision"] else None,
            "missed": client.missed,
            "guide": self._guide if time.monotonic() - self._received_s < SCREEN_WATCHDOG_S else None,
        }

    def _add(self, **event: object) -> None:
        self._events.append(event)
        self.count += 1
