"""Leads a participant through the steps, and holds them up while there is no signal."""

import math
from dataclasses import dataclass, replace

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.guide import screens
from harmonica_rt.guide.cues import REST
from harmonica_rt.guide.effort import SETTLING_S, EffortMeter
from harmonica_rt.guide.electrode_check import ElectrodeCheck
from harmonica_rt.guide.screens import Screen
from harmonica_rt.guide.steps import FOLLOWING_S, Steps
from harmonica_rt.guide.tally import Tally

COUNTDOWN_S = 3.0  # the first one is not recorded
OUTAGE_S = 1.0  # without a signal, after which the participant is told to relax
STROKE_S = 1.5  # from one end of the joint's range to the other
_EMG, _ANGLE = "the EMG amplifier", "the angle sensor"


@dataclass
class _Run:
    """Samples over which the timetable ran without a pause."""

    first: int
    start_s: float  # in the timetable
    end: float = math.inf


class Guide:
    """The samples are its clock. With `waits`, the countdown begins only once `start` is called."""

    def __init__(self, steps: Steps, *, waits: bool = False) -> None:
        self.steps, self.tally = steps, Tally(steps.efforts)
        self.time_s = 0.0  # in the timetable
        self.waits = waits
        self._meter, self._electrodes = EffortMeter(), ElectrodeCheck()
        self._rate_hz, self._sample = math.nan, 0
        self._runs: list[_Run] = []
        self._countdown_s = COUNTDOWN_S
        self._missing, self._missing_s = "its streams", math.inf
        self._told: tuple[str, str] | None = None
        self._messages: list[str] = []

    @property
    def has_begun(self) -> bool:
        return bool(self._runs)

    @property
    def end_sample(self) -> float:
        """Of the recording. It is infinite until the last step is over."""
        return self._runs[-1].end if self.is_done else math.inf

    @property
    def is_done(self) -> bool:
        return self.time_s >= self.steps.round_s

    def start(self) -> None:
        self.waits = False

    def wait(self, seconds: float) -> None:
        """No samples have come for that long."""
        self._miss(_EMG if self._sample else self._missing, seconds)
        self._tell()

    def add(self, emg: Floats, end_sample: int, rate_hz: float, *, has_angle: bool = True) -> None:
        """`end_sample` counts the lost samples too. `has_angle` is false while a sensor gives nothing."""
        seconds, self._rate_hz = len(emg) / rate_hz, rate_hz
        if (gap_s := (end_sample - self._sample) / rate_hz - seconds) >= OUTAGE_S:
            self._miss(_EMG, gap_s)
        self._sample = end_sample
        self._meter.add(emg, rate_hz)
        if self._meter.has_signal and has_angle:
            self._missing_s = 0.0
            self._messages += self._electrodes.add(emg, rate_hz)
            self._advance(seconds)
        else:
            self._miss(_ANGLE if self._meter.has_signal else _EMG, seconds)
        self._tell()

    def targets(self, first: int, count: int) -> Floats:
        """(samples, names). They are NaN in a pause, and until the participant has joined in again."""
        samples = first + np.arange(count, dtype=np.float64)
        times_s = np.full(count, np.nan)
        for run in self._runs:
            joined = run.first + (FOLLOWING_S[1] * self._rate_hz if run.start_s else 0)
            within = (joined <= samples) & (samples < run.end)
            times_s[within] = run.start_s + (samples[within] - run.first) / self._rate_hz
        return self.steps.targets(times_s)

    def take_messages(self) -> list[str]:
        """Lines to print once."""
        messages, self._messages = self._messages, []
        return messages

    def screen(self) -> Screen:
        span = self.steps.at(self.time_s)
        if self.is_done:
            return screens.DONE
        if self._missing_s >= OUTAGE_S:
            return screens.paused(self._missing) if self._runs else screens.waiting(self._missing)
        if self.waits:
            return Screen("ready", "Ready?", screens.introduction(self.steps))
        if self._countdown_s > 0:
            told = screens.instruction_for(span.cue) if self._runs else screens.introduction(self.steps)
            following = screens.announcement(REST, span.cue)
            return Screen("countdown", "Get ready", told, left_s=self._countdown_s, next_cue=following)
        after = self.steps.after(span)
        screen = Screen(
            "rest" if span.cue == REST else "hold",
            screens.word_for(span.cue),
            screens.instruction_for(span.cue),
            asked=span.cue.effort,
            position=(1 - math.cos(math.pi * self.steps.working_s(self.time_s) / STROKE_S)) / 2,
            left_s=span.end_s - self.time_s,
            next_cue=screens.announcement(span.cue, after.cue) if after else "done",
            step=span.step,
            steps=self.steps.count,
            progress=self.time_s / self.steps.round_s,
        )
        if (effort := self._meter.share(span.cue)) is not None:
            return replace(screen, effort=effort, advice=screens.advice_for(effort, span.cue.effort))
        if span.cue != REST and self._has_settled():
            return replace(screen, advice="no effort is seen")
        return screen

    def _advance(self, seconds: float) -> None:
        if self.waits or self.is_done:
            return
        if self._countdown_s > 0:
            self._countdown_s -= seconds
            if self._countdown_s <= 0:
                self._runs.append(_Run(self._sample, self.time_s))
            return
        run = self._runs[-1]
        self.time_s = run.start_s + (self._sample - run.first) / self._rate_hz
        if self.is_done:
            run.end = run.first + math.ceil((self.steps.round_s - run.start_s) * self._rate_hz)
        cue = self.steps.at(self.time_s).cue
        if self._has_settled():
            self._meter.learn(cue, seconds)
        if cue != REST and self._meter.is_working:
            effort = self._meter.share(cue)
            self.tally.add(cue.effort if effort is None else effort, seconds)  # the first sets the scale

    def _has_settled(self) -> bool:
        return self.time_s - max(self.steps.at(self.time_s).start_s, self._runs[-1].start_s) > SETTLING_S

    def _miss(self, what: str, seconds: float) -> None:
        self._missing = what
        self._missing_s += seconds
        if self._missing_s < OUTAGE_S or self.is_done:
            return
        if self._countdown_s <= 0:
            run = self._runs[-1]
            run.end = run.first + round((self.time_s - run.start_s) * self._rate_hz)
            # What it takes to build the effort up again is done twice.
            self.time_s = max(self.time_s - SETTLING_S, self.steps.at(self.time_s).start_s)
        self._countdown_s = COUNTDOWN_S

    def _tell(self) -> None:
        screen = self.screen()
        told = screen.cue, screen.instruction
        if told != self._told and screen.phase not in ("waiting", "done"):
            step = f"Step {screen.step} of {screen.steps}: " if screen.step else ""
            stop = "" if screen.phase == "ready" else "."
            is_repeated = self._told and self._told[1] == screen.instruction
            self._messages.append(
                f"{step}{screen.cue}{stop}" + ("" if is_repeated else f" {screen.instruction}")
            )
        self._told = told
