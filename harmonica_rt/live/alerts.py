"""The reasons that concern streams, clocks and files. They end by this host's clock, as samples may stop."""

import math

from harmonica_rt.decoding.policy import POLICY, in_order
from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.protocol import PASSING_S


class Alerts:
    def __init__(self, estimates_angle: bool = False) -> None:
        self.changes = 0  # how often a reason has begun or ended
        self._renamed = {
            reason: "angle_estimated"
            for reason, rule in POLICY.items()
            if rule.is_bridged and estimates_angle
        }
        self._held: dict[str, tuple[str, float]] = {}  # by reason: its sentence, and when it ends
        self._notes: dict[str, bool] = {}  # whether each has been taken

    def note(self, *lines: str) -> None:
        """What was worked out about the streams, which is no fault, and is told once."""
        self._notes = dict.fromkeys(lines, False) | self._notes

    def take_notes(self) -> list[str]:
        new = [line for line, is_taken in self._notes.items() if not is_taken]
        self._notes |= dict.fromkeys(new, True)
        return new

    @property
    def details(self) -> dict[str, str]:
        """A sentence for each reason, gravest first. Of reasons with one name, the latest gives it."""
        held = self._held.items()
        return in_order({self._renamed.get(reason, reason): detail for reason, (detail, _) in held})

    def hold(self, reason: str, detail: str, for_s: float = math.inf) -> None:
        """The reason holds until it is cleared, or the time is up."""
        if not self._held.pop(reason, None):
            self.changes += 1
        self._held[reason] = detail, now_s() + for_s

    def flash(self, reason: str, detail: str) -> None:
        """An event that has passed shows for long enough to be seen."""
        self.hold(reason, detail, PASSING_S)

    def clear(self, *reasons: str) -> None:
        for reason in reasons:
            if self._held.pop(reason, None):
                self.changes += 1

    def expire(self) -> None:
        now = now_s()
        self.clear(*(reason for reason, (_, until_s) in self._held.items() if until_s <= now))
