"""The timetable of a guided calibration: a rest, and then each cue at each effort."""

from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.errors import InputError
from harmonica_rt.guide.cues import REST, UNNAMED, Cue, parse_cue
from harmonica_rt.model_parts.readout import check_target_names

EFFORTS = (1.0, 0.55, 0.3, 0.15)  # amplitudes; the highest is first, since the others are measured by it
CUED_EFFORTS = 2  # unless more are asked for, since each cue takes its time at each
STEP_S, LEAST_CUED_STEP_S = 10.0, 5.0
OPENING_REST_S = 4.0  # for the outputs' floor. It is first, since a muscle is slow to fall silent.
REST_S = 2.0  # before each cue, as part of its step
FOLLOWING_S = (0.25, 0.75)  # after a change of cue, a participant begins to follow it, and has done so


class Span(NamedTuple):
    """A time in which one thing is asked."""

    cue: Cue
    step: int  # from 1
    start_s: float
    end_s: float


class Steps:
    """`seconds` is shared among the efforts and cues, and the opening rest comes on top of it.

    A cue with a grade is asked once, after those without.
    """

    def __init__(
        self, seconds: float | None = None, count: int | None = None, cues: Sequence[str] = ()
    ) -> None:
        parsed = [parse_cue(text) for text in cues]
        self.names = tuple(dict.fromkeys(name for cue in parsed for name in cue.names))  # of the outputs
        check_target_names(self.names)
        holds = _holds(parsed, seconds, count)
        self.efforts = tuple(sorted({cue.effort for cue in holds}, reverse=True))
        step_s = seconds / len(holds) if seconds else STEP_S
        if cues and step_s < LEAST_CUED_STEP_S:
            raise InputError(
                f"That leaves {step_s:.1f} s for each cue and effort. "
                f"Give --seconds {LEAST_CUED_STEP_S * len(holds):g} or more, or fewer --steps."
            )
        self.spans = [Span(REST, 1, 0.0, OPENING_REST_S)]
        for index, cue in enumerate(holds):
            start_s, end_s = (OPENING_REST_S + step_s * each for each in (index, index + 1))
            if cues and index:
                self.spans.append(Span(REST, index + 2, start_s, start_s + REST_S))
            elif cues:
                self.spans[0] = self.spans[0]._replace(end_s=start_s + REST_S)
            self.spans.append(Span(cue, index + 2, self.spans[-1].end_s, end_s))
        self.count, self.round_s = len(holds) + 1, self.spans[-1].end_s

    def at(self, time_s: float) -> Span:
        return self.spans[max(bisect_right(self.spans, time_s, key=lambda span: span.start_s) - 1, 0)]

    def after(self, span: Span) -> Span | None:
        return self.at(span.end_s) if span.end_s < self.round_s else None

    def working_s(self, time_s: float) -> float:
        """How much of the time until then was no rest."""
        worked = (min(time_s, span.end_s) - span.start_s for span in self.spans if span.cue != REST)
        return sum(max(each, 0.0) for each in worked)

    def targets(self, times_s: Doubles) -> Floats:
        """(times, names): the effort that a participant is taken to give each."""
        corners_s = [span.start_s + delay_s for span in self.spans[1:] for delay_s in FOLLOWING_S]
        targets = np.empty((len(times_s), len(self.names)), np.float32)
        for name, column in zip(self.names, targets.T, strict=True):
            efforts = [dict(span.cue.efforts).get(name, 0.0) for span in self.spans]
            column[:] = np.interp(times_s, corners_s, np.repeat(efforts, 2)[1:-1])
        return targets


def _holds(cues: list[Cue], seconds: float | None, count: int | None) -> list[Cue]:
    graded = sorted((cue for cue in cues if cue.is_graded), key=lambda cue: -cue.effort)
    stepped = [cue for cue in cues if not cue.is_graded] if cues else [UNNAMED]
    if not count and seconds:
        count = max(int((seconds / STEP_S - len(graded)) / max(len(stepped), 1)), 1)
    efforts = EFFORTS[: count or (CUED_EFFORTS if cues else len(EFFORTS))]
    return [cue.times(effort) for effort in efforts for cue in stepped] + graded
