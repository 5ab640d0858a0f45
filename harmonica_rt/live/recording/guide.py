"""Leads a participant through a calibration's sweep and efforts, and checks the electrodes all along."""

import math
from collections import defaultdict, deque
from statistics import median

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.channels import as_ranges
from harmonica_rt.electrodes import broken_channels, outlying_channels
from harmonica_rt.live.recording.steps import FOLLOWING_S, REST, STEADY_RANGE, Hold, Steps

LEAD_IN_S = 3.0  # not recorded
CHECK_S = 1.5  # of signal, for each check of the electrodes
STROKE_S = 1.5  # from one end of the range to the other
EFFORT_WINDOW_S = 0.5
BASELINE_S = 2 * STROKE_S  # the median effort over this first part of a cue is the highest
DIFFERENCE_S = 0.0025  # differences over this time keep the EMG's band, and drop the electrodes' offsets


def _word(hold: Hold) -> str:
    return "rest" if hold == REST else hold.cue or "hold"


def _instruction(hold: Hold) -> str:
    if hold == REST:
        return "Rest."
    what = f"{hold.cue} at " if hold.cue else ""
    return f"Now hold {what}{hold.effort:.0%} of the highest effort, and keep sweeping."


class Guide:
    def __init__(self, rate_hz: float, steps: Steps) -> None:
        self.steps, self._rate_hz = steps, rate_hz
        self._samples, self._asked = 0, steps.asked(0)
        self._unchecked: list[Floats] = []
        self._reported_channels: set[int] = set()
        self._powers: deque[tuple[int, float]] = deque()  # (end sample, power) of recent blocks
        self._baselines: dict[str, list[float]] = defaultdict(list)  # by cue, since each has its own muscles
        self._asked_s = 0.0  # when that was
        lighter = f" Every {steps.step_s:.0f} s you will be told to go lighter." * (len(steps.efforts) > 1)
        what = "Rest, and then hold each cue at" if steps.cues else "Hold"
        lighter = " Later you will be told to go lighter." if steps.cues and lighter else lighter
        self._messages = [
            f"Get ready: it starts in {LEAD_IN_S:g} s. {what} the highest effort that will be used, "
            "steadily, and sweep the joint smoothly through its whole range, there and back every "
            f"{2 * STROKE_S:g} s.{lighter}"
        ]

    @property
    def time_s(self) -> float:
        """Since the start, and negative before it."""
        return self._samples / self._rate_hz - LEAD_IN_S

    def add(self, emg: Floats) -> None:
        was_lead_in = self.time_s < 0
        self._samples += len(emg)
        self._unchecked.append(emg)
        if sum(map(len, self._unchecked)) >= CHECK_S * self._rate_hz:
            self._check_electrodes(np.concatenate(self._unchecked))
            self._unchecked = []
        if was_lead_in and self.time_s >= 0:
            self._messages.append("Start now.")
        if len(emg) > (lag := math.ceil(DIFFERENCE_S * self._rate_hz)):
            powers = np.square(np.nan_to_num(emg[lag:] - emg[:-lag], posinf=0, neginf=0)).mean(axis=0)
            self._powers.append((self._samples, float(np.median(powers))))
        while self._powers and self._powers[0][0] < self._samples - EFFORT_WINDOW_S * self._rate_hz:
            self._powers.popleft()
        settling_s = EFFORT_WINDOW_S + bool(self.steps.cues) * FOLLOWING_S[1]
        if self._asked.effort == 1 and 0 < self.time_s - self._asked_s - settling_s < BASELINE_S:
            self._baselines[self._asked.cue].append(self._effort())
        self.steps.hold(self._share() or 0.0, len(emg) / self._rate_hz)
        if (asked := self.steps.asked(self.time_s)) != self._asked:
            self._asked, self._asked_s = asked, self.time_s
            self._messages.append(_instruction(asked))

    def take_messages(self) -> list[str]:
        """Lines to print once."""
        messages, self._messages = self._messages, []
        return messages

    def cues(self) -> list[str]:
        """Lines to redraw continuously."""
        if self.time_s < 0:
            return [f"Starting in {math.ceil(-self.time_s)}..."]
        position, asked = round(20 * self._position()), self._asked.effort
        lines = [f"follow:  |{' ' * position}O{' ' * (20 - position)}|"]
        lines += [f"cue:     {self._asked.cue or 'rest'}"] * bool(self.steps.cues)
        lines += [self.steps.line()] * (len(self.steps.efforts) > 1)
        if (share := self._share()) is not None:
            low, high = (asked * each for each in STEADY_RANGE)
            advice = "push harder" if share < low else "ease off" if share > high else "steady"
            bar = "#" * min(round(10 * share / asked), 21)
            lines.append(f"effort:  |{bar:21}| {share:.0%} of the start, aim at {asked:.0%}: {advice}")
        return lines

    def shown(self) -> dict[str, object]:
        """The message for the monitor."""
        is_ready, left_s = self.time_s >= 0, self.steps.left_s(self.time_s)
        following = self.steps.asked(self.time_s + left_s + 0.01 if is_ready else self.steps.rest_s)
        return {
            "cue": _word(self._asked) if is_ready else "get ready",
            "asked": self._asked.effort * is_ready,
            "effort": self._share(),
            "position": self._position() if is_ready else None,
            "left_s": left_s if is_ready else -self.time_s,
            "next_cue": None if is_ready and following == self._asked else _word(following),
        }

    def _position(self) -> float:
        """Of the joint in its range."""
        return (1 - math.cos(math.pi * self.time_s / STROKE_S)) / 2

    def _share(self) -> float | None:
        """Of the highest effort, once that is known."""
        highest = median(self._baselines.get(self._asked.cue, [0.0]))
        return self._effort() / highest if highest > 0 else None

    def _effort(self) -> float:
        return math.sqrt(sum(power for _, power in self._powers) / max(len(self._powers), 1))

    def _check_electrodes(self, emg: Floats) -> None:
        channels = np.arange(emg.shape[1])
        bad = broken_channels(emg, channels, self._rate_hz)
        if len(rest := np.setdiff1d(channels, [each.channel for each in bad])) > 3:
            bad += outlying_channels(np.nan_to_num(np.diff(emg[:, rest], axis=0), posinf=0, neginf=0), rest)
        for fault in sorted({each.fault for each in bad}):
            if new := sorted({each.channel for each in bad if each.fault == fault} - self._reported_channels):
                self._reported_channels.update(new)
                self._messages.append(
                    f"Warning: these channels are {fault}: {as_ranges(new)}. Calibration will leave them "
                    "out. To mend them first, stop with Ctrl-C."
                )
