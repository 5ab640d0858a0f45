"""The cues and efforts that a guided calibration steps through, and how long each effort has been held."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.errors import InputError
from harmonica_rt.readout import check_target_names

EFFORTS = (1.0, 0.55, 0.3, 0.15)  # amplitudes; the highest is first, since the others are measured by it
CUED_EFFORTS = 2  # unless more are asked for, since each cue takes its time at each
STEP_S, LEAST_CUED_STEP_S = 10.0, 5.0
REST_S = 2.0  # before each cue
FOLLOWING_S = (0.25, 0.75)  # after a change of cue, a participant begins to follow it, and has done so
ENOUGH_S = 7.0  # at one effort
STEADY_RANGE = (0.7, 1.4)  # times the effort that is asked for


class Hold(NamedTuple):
    cue: str  # "" where there are no cues, and in a rest
    effort: float


REST = Hold("", 0.0)


def usual_seconds(count: int | None, cues: Sequence[str]) -> float:
    return STEP_S * (count or (CUED_EFFORTS if cues else len(EFFORTS))) * max(len(cues), 1)


class Steps:
    """Each effort in turn, and at each every cue after a rest. With no set length they go round again."""

    def __init__(
        self, seconds: float | None = None, count: int | None = None, cues: Sequence[str] = ()
    ) -> None:
        check_target_names(cues)
        self.cues, self.rest_s = tuple(cues), REST_S if cues else 0.0
        rounds = (seconds or usual_seconds(count, cues)) / STEP_S / max(len(cues), 1)
        self.efforts = EFFORTS[: count or max(int(rounds), 1)]
        self._holds = [Hold(cue, effort) for effort in self.efforts for cue in cues or ("",)]
        self.step_s = seconds / len(self._holds) if seconds else STEP_S
        if cues and self.step_s < LEAST_CUED_STEP_S:
            raise InputError(
                f"That leaves {self.step_s:.1f} s for each cue and effort. "
                f"Give --seconds {LEAST_CUED_STEP_S * len(self._holds):g} or more, or fewer --steps."
            )
        self.round_s = self.step_s * len(self._holds)  # to go through them all once
        self._end_s = seconds or math.inf
        self._held_s = dict.fromkeys(self.efforts, 0.0)

    def asked(self, time_s: float) -> Hold:
        step, since_s = divmod(min(max(time_s, 0), self._end_s - 1e-6), self.step_s)
        return REST if since_s < self.rest_s else self._holds[int(step) % len(self._holds)]

    def left_s(self, time_s: float) -> float:
        """Until something else is asked."""
        since_s = time_s % self.step_s
        return (self.rest_s if since_s < self.rest_s else self.step_s) - since_s

    def targets(self, times_s: Doubles) -> Floats:
        """(times, cues): the effort that a participant is taken to give each."""
        steps, since_s = np.divmod(times_s, self.step_s)
        asked = np.array([[hold.effort * (hold.cue == cue) for cue in self.cues] for hold in self._holds])
        now, before = (asked[(steps.astype(np.int64) - back) % len(asked)] for back in (0, 1))
        risen, fallen = (np.interp(since_s - start_s, FOLLOWING_S, (0, 1)) for start_s in (self.rest_s, 0))
        return np.asarray(risen[:, None] * now + ((1 - fallen) * (steps > 0))[:, None] * before, np.float32)

    def hold(self, effort: float, seconds: float) -> None:
        """Whichever effort is held counts, asked for or not."""
        nearest = min(self.efforts, key=lambda each: max(effort / each, each / max(effort, 1e-9)))
        if STEADY_RANGE[0] <= effort / nearest <= STEADY_RANGE[1]:
            self._held_s[nearest] += seconds

    def line(self) -> str:
        held = (
            f"{effort:.0%}: {seconds:.0f} s" + " (thin)" * self._is_thin(effort)
            for effort, seconds in self._held_s.items()
        )
        return f"efforts: {', '.join(held)}"

    def summary(self) -> list[str]:
        if len(self.efforts) == 1:
            return []
        thin = "Warning: a thin effort may get few units, or none. If it matters, record again."
        return [self.line(), *[thin] * any(map(self._is_thin, self.efforts))]

    def _is_thin(self, effort: float) -> bool:
        return self._held_s[effort] < ENOUGH_S
