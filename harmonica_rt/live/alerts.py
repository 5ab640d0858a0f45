"""The reasons that concern streams, clocks and files. They end by this host's clock, as samples may stop."""

import math
from collections.abc import Mapping

from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.protocol import PASSING_S, State, in_order, state_of


class Alerts:
    """`renamed` shows some reasons as milder ones."""

    def __init__(self, renamed: Mapping[str, str] | None = None) -> None:
        self._renamed = renamed or {}
        self.state: State = "running"
        self.details: dict[str, str] = {}  # a sentence for each reason, gravest first
        self.changes = 0
        self._until_s: dict[str, float] = {}
        self._own: dict[str, str] = {}  # by their first names

    def hold(self, reason: str, detail: str, for_s: float = math.inf) -> None:
        """The reason holds until it is cleared, or the time is up."""
        self._until_s[reason] = now_s() + for_s
        is_new = reason not in self._own
        self.details[self._renamed.get(reason, reason)] = self._own[reason] = detail
        if is_new:
            self._rank()

    def flash(self, reason: str, detail: str) -> None:
        """An event that has passed shows for long enough to be seen."""
        self.hold(reason, detail, PASSING_S)

    def clear(self, *reasons: str) -> None:
        for reason in reasons:
            if self._until_s.pop(reason, None) is not None:
                del self._own[reason]
                self._rank()

    def expire(self) -> None:
        now = now_s()
        self.clear(*(reason for reason, until_s in self._until_s.items() if until_s <= now))

    def _rank(self) -> None:
        self.details = in_order(
            {self._renamed.get(reason, reason): each for reason, each in self._own.items()}
        )
        self.state = state_of(self.details)
        self.changes += 1
