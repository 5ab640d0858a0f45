"""Plays a recording into LSL as an amplifier and a goniometer would."""

import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain, repeat

import numpy as np

from harmonica_rt.columns.naming import as_ranges
from harmonica_rt.formats.opened import Opened
from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.live.streams.outlets import Reach, open_outlet
from harmonica_rt.recording import Recording
from harmonica_rt.views.quoting import quoted

ANGLE_RATE_HZ = 100.0


class Player:
    """The angle follows the EMG's columns, or with `angle_stream` has a slower stream of its own.

    Targets always have one. `origin` tells this recording from others, for readers that reconnect.
    """

    def __init__(
        self, opened: Opened, name: str, angle_stream: str | None, origin: object, reach: Reach
    ) -> None:
        offer = partial(open_outlet, origin=origin, reach=reach)
        self._start_s = math.nan  # the time of the first sample
        self._opened = opened
        recording = opened.head
        channels = recording.emg.shape[1]
        dofs = 0 if recording.angle is None else recording.angle.shape[1]
        labels = list(recording.labels or [""] * channels)
        units = [recording.emg_unit] * channels
        angle_labels = [f"angle{dof}" for dof in range(dofs)]
        angle_units = [recording.angle_unit] * dofs
        self._angle_step = max(1, round(recording.rate_hz / ANGLE_RATE_HZ))
        self._angle_outlet = None
        self.options = f"--emg-stream {quoted(name)}"  # with which `run` or `record` reads it
        if dofs and angle_stream is not None:
            rate_hz = recording.rate_hz / self._angle_step
            self._angle_outlet = offer(angle_stream, "Angle", rate_hz, angle_labels, angle_units)
            self.options += f" --angle-stream {quoted(angle_stream)}"
        elif dofs:
            self.options += f" --angle-channel {as_ranges(range(channels, channels + dofs))}"
            labels, units = labels + angle_labels, units + angle_units
        self._target_outlet = None
        if names := list(recording.targets):
            stream, rate_hz = f"{name} targets", recording.rate_hz / self._angle_step
            self._target_outlet = offer(stream, "Target", rate_hz, names)
            self.options += f" --target-stream {quoted(stream)}"
        self._emg_outlet = offer(name, "EMG", recording.rate_hz, labels, units)

    def has_readers(self) -> bool:
        return all(outlet.have_consumers() for outlet in (self._emg_outlet, self._angle_outlet) if outlet)

    def play(self, chunk: int, *, loop: bool = False) -> Iterator[int]:
        """Push in real time. After each chunk, yields how many samples of the recording have gone."""
        head = self._opened.head
        sent = 0
        blocks = chain.from_iterable(self._opened.blocks(chunk) for _ in (repeat(0) if loop else [0]))
        with ThreadPoolExecutor(1) as reader:  # a block ahead, so that the disk makes no sample late
            block = next(blocks, None)
            self._start_s = now_s()
            while block:
                following = reader.submit(next, blocks, None)
                for first in range(0, len(block.emg), chunk):
                    end = min(first + chunk, len(block.emg))
                    time.sleep(max(self._start_s + (sent + end - 1) / head.rate_hz - now_s(), 0.0))
                    self._push(block, first, end, sent)
                    yield block.first_sample - head.first_sample + end
                sent += len(block.emg)
                block = following.result()

    def _push(self, block: Recording, first: int, end: int, sent: int) -> None:
        """`sent` samples went before this block."""
        rows = block.emg[first:end]
        angle, rate_hz = block.angle, block.rate_hz
        for sample in range(first + -(sent + first) % self._angle_step, end, self._angle_step):
            stamp = self._start_s + (sent + sample) / rate_hz
            if angle is not None and self._angle_outlet:
                self._angle_outlet.push_sample(angle[sample].tolist(), stamp)
            if self._target_outlet:
                self._target_outlet.push_sample([each[sample] for each in block.targets.values()], stamp)
        if angle is not None and not self._angle_outlet:
            rows = np.hstack([rows, angle[first:end]])
        self._emg_outlet.push_chunk(rows, self._start_s + (sent + end - 1) / rate_hz)
