"""The last seconds of a daemon's messages, from which any number of pages draw."""

import math
import time
from collections import deque
from dataclasses import asdict
from itertools import islice
from typing import Any

from harmonica_rt.client import Client
from harmonica_rt.guide.screens import SILENT
from harmonica_rt.views.daemon_state import describe_state, live_status, without_old_figures

SPAN_S = 10.0
_MAX_EVENTS = 50_000  # bounds the memory even if the daemon's clock is wrong
# A guide that is silent for longer has died. Fitting leaves its messages little time, and an end is final.
_GUIDE_SILENCE_S = {"fitting": 20.0} | dict.fromkeys(("done", "stopped", "finished", "failed"), math.inf)
_USUAL_SILENCE_S = 1.0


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
                live = without_old_figures(body)
                shown = {key: live[key] for key in ("sent", "state", "lag_ms", "pose")}
                self._add(**shown, angle=live["angle"] if live["angle_source"] == "sensor" else [])
        while self._events and self._events[0]["sent"] < self._sent_s - SPAN_S:
            self._events.popleft()

    def frame(self, since: int) -> dict[str, Any]:
        """The current state, with the events that have come since `count` was `since`."""
        client = self._client
        state, details = describe_state(client, self._endpoint)
        model, status = client.model, client.status
        return {
            "state": state,
            "details": details,
            "now": self._sent_s + time.monotonic() - self._received_s,
            "epoch": self._epoch,
            "events": list(islice(reversed(self._events), self.count - since))[::-1],
            "status": live_status(client),
            "model": model if model and status and model["revision"] == status["revision"] else None,
            "missed": client.missed,
            "guide": self.guide,
        }

    @property
    def guide(self) -> dict[str, Any] | None:
        """The screen of a guided calibration. Its last one stays until a daemon is heard."""
        if not (guide := self._guide):
            return None
        if time.monotonic() - self._received_s > _GUIDE_SILENCE_S.get(guide["phase"], _USUAL_SILENCE_S):
            return guide | asdict(SILENT)
        return guide

    def _add(self, **event: object) -> None:
        self._events.append(event)
        self.count += 1
