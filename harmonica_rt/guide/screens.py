"""The words that the participant is shown, on the monitor's page and on the terminal alike."""

import math
from dataclasses import dataclass

from harmonica_rt.guide.cues import REST, Cue
from harmonica_rt.guide.effort import STEADY_RANGE
from harmonica_rt.guide.steps import Steps
from harmonica_rt.protocol import GuidePhase

_BAR = 20  # characters


@dataclass(frozen=True)
class Screen:
    """The fields of the `guide` message."""

    phase: GuidePhase
    cue: str
    instruction: str
    advice: str = ""
    asked: float = 0.0
    effort: float | None = None
    position: float | None = None
    left_s: float = 0.0
    next_cue: str | None = None
    step: int = 0
    steps: int = 0
    progress: float | None = None

    def lines(self) -> list[str]:
        """For a terminal, to be redrawn continuously."""
        lines = [f"step {self.step} of {self.steps}: {self.cue}" if self.step else self.cue]
        if self.next_cue:
            lines[0] += f"   ({self.next_cue} in {math.ceil(self.left_s)})"
        if self.position is not None:
            place = round(_BAR * self.position)
            lines.append(f"joint:   |{' ' * place}O{' ' * (_BAR - place)}|")
        if self.effort is not None:
            bar = "#" * min(round(_BAR / 2 * self.effort / self.asked), _BAR + 1)
            aim = f"{self.effort:.0%} of the highest, aim at {self.asked:.0%}"
            lines.append(f"effort:  |{bar:{_BAR + 1}}| {aim}: {self.advice}")
        elif self.advice:
            lines.append(f"effort:  {self.advice}")
        return lines


DONE = Screen("done", "Done, relax", "The recording is complete.")
STOPPED = Screen("stopped", "Stopped, relax", "The recording was stopped before its end.")
SILENT = Screen("stopped", STOPPED.cue, "The calibration no longer answers. The terminal may say why.")


def fitting(stage: str, share: float | None) -> Screen:
    doing = f" Now: {stage.lower()}." if stage else ""
    return Screen("fitting", DONE.cue, f"The model is being fitted.{doing}", progress=share)


def waiting(missing: str) -> Screen:
    return Screen("waiting", "Relax", f"Nothing has begun. The recorder is waiting for {missing}.")


def paused(missing: str) -> Screen:
    goes_on = "The recording goes on from here when it is back, after a countdown."
    return Screen("paused", "Paused, relax", f"There is no signal from {missing}. {goes_on}")


def introduction(steps: Steps) -> str:
    what = "make each movement that is named" if steps.names else "tense the muscle"
    lighter = " Later steps are lighter." if len(steps.efforts) > 1 else ""
    return (
        f"This takes {steps.round_s:.0f} seconds. First you rest. Then you {what}, as hard as you will "
        f"ever need to in use, while you move the joint back and forth.{lighter}"
    )


def word_for(cue: Cue) -> str:
    if cue == REST:
        return "rest"
    is_even = len({effort for _, effort in cue.efforts}) == 1
    return " + ".join(name if is_even else f"{name} {effort:.0%}" for name, effort in cue.efforts) or "push"


def announcement(present: Cue, following: Cue) -> str:
    if following == REST or following.effort == 1:
        return word_for(following)
    return "lighter" if present.names == following.names else f"{word_for(following)} (lighter)"


def instruction_for(cue: Cue) -> str:
    if cue == REST:
        return "Let the muscles go slack, and keep still."
    if cue.effort == 1:
        return "Hold it as hard as you will ever need to in use: firm, but not your maximum."
    return f"Hold it at {cue.effort:.0%} of your highest effort, so that the bar ends in the band."


def advice_for(effort: float, asked: float) -> str:
    low, high = (asked * each for each in STEADY_RANGE)
    return "push harder" if effort < low else "ease off" if effort > high else "steady"
