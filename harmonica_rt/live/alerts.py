"""The reasons that hold at present, and the state that follows from them."""

import math

from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.protocol import REASONS, State

PASSING_S = 0.5


class Alerts:
    def __init__(self) -> None:
        self.state: State = "running"
        self.details: dict[str, str] = {}  # a sentence for each reason, gravest first
        self.changes = 0
        self._until_s: dict[str, float] = {}

    def hold(self, reason: str, detail: str, for_s: float = math.inf) -> None:
        """The reason holds until it is cleared, or the time is up."""
        self._until_s[reason] = now_s() + for_s
        is_new = reason not in self.details
        self.details[reason] = detail
        if is_new:
            self._rank()

    def flash(self, reason: str, detail: str) -> None:
        """An event that has passed shows for long enough to be seen."""
        self.hold(reason, detail, PASSING_S)

    def clear(self, *reasons: str) -> None:
        for reason in reasons:
            if self._until_s.pop(reason, None) is not None:
                self._rank()

    def expire(self) -> None:
        now = now_s()
        self.clear(*(reason for reason, until_s in self._until_s.items() if until_s <= now))

    def _rank(self) -> None:
        self.details = {reason: self.details[reason] for reason in REASONS if reason in self._until_s}
        self.state = next((REASONS[reason] for reason in self.details), "running")
        self.changes += 1
