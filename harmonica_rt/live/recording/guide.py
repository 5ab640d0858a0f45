"""Leads a participant through a calibration's sweep and efforts, and checks the electrodes all along."""

import math
from collections import deque
from statistics import median

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.channels import as_ranges
from harmonica_rt.electrodes import broken_channels, outlying_channels
from harmonica_rt.live.recording.steps import STEADY_RANGE, Steps

LEAD_IN_S = 3.0  # not recorded
CHECK_S = 1.5  # of signal, for each check of the electrodes
STROKE_S = 1.5  # from one end of the range to the other
EFFORT_WINDOW_S = 0.5
BASELINE_S = 2 * STROKE_S  # the median effort over this first part is the highest
DIFFERENCE_S = 0.0025  # differences over this time keep the EMG's band, and drop the electrodes' offsets


class Guide:
    def __init__(self, rate_hz: float, steps: Steps) -> None:
        self.steps, self._rate_hz = steps, rate_hz
        self._samples, self._asked = 0, steps.efforts[0]
        self._unchecked: list[Floats] = []
        self._reported_channels: set[int] = set()
        self._powers: deque[tuple[int, float]] = deque()  # (end sample, power) of recent blocks
        self._baseline_efforts: list[float] = []
        lighter = f" Every {steps.step_s:.0f} s you will be told to go lighter." * (len(steps.efforts) > 1)
        self._messages = [
            f"Get ready: it starts in {LEAD_IN_S:g} s. Hold the highest effort that will be used, steadily, "
            "and sweep the joint smoothly through its whole range, there and back every "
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
        if EFFORT_WINDOW_S < self.time_s < EFFORT_WINDOW_S + BASELINE_S:
            self._baseline_efforts.append(self._effort())
        self.steps.hold(self._share() or 0.0, len(emg) / self._rate_hz)
        if (asked := self.steps.asked(self.time_s)) != self._asked:
            self._asked = asked
            self._messages.append(f"Now hold {asked:.0%} of the highest effort, and keep sweeping.")

    def take_messages(self) -> list[str]:
        """Lines to print once."""
        messages, self._messages = self._messages, []
        return messages

    def cues(self) -> list[str]:
        """Lines to redraw continuously."""
        if self.time_s < 0:
            return [f"Starting in {math.ceil(-self.time_s)}..."]
        position = round(20 * (1 - math.cos(math.pi * self.time_s / STROKE_S)) / 2)
        lines = [f"follow:  |{' ' * position}O{' ' * (20 - position)}|"]
        lines += [self.steps.line()] * (len(self.steps.efforts) > 1)
        if (share := self._share()) is not None:
            low, high = (self._asked * each for each in STEADY_RANGE)
            advice = "push harder" if share < low else "ease off" if share > high else "steady"
            bar = "#" * min(round(10 * share / self._asked), 21)
            lines.append(f"effort:  |{bar:21}| {share:.0%} of the start, aim at {self._asked:.0%}: {advice}")
        return lines

    def _share(self) -> float | None:
        """Of the highest effort, once that is known."""
        highest = median(self._baseline_efforts) if self._baseline_efforts else 0.0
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
