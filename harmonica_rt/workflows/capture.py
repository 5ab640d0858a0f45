"""Records a session from the live streams."""

import math
from collections import deque
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from harmonica_rt.guide.coverage import Coverage
from harmonica_rt.guide.guide import Guide
from harmonica_rt.live.alerts import Alerts
from harmonica_rt.live.recording.recorder import Recorder
from harmonica_rt.live.streams.angle_track import STALE_S
from harmonica_rt.live.streams.feed import Block, Feed
from harmonica_rt.live.streams.layout import Inputs
from harmonica_rt.live.streams.lsl import now_s
from harmonica_rt.model_parts.readout import check_target_names
from harmonica_rt.spikes import NO_SPIKES

_STEP_S = 0.05


class Capture:
    """Call `step` until `is_done`, and then `close`. It begins when all streams are connected.

    With a guide, that says when it begins and ends.
    """

    def __init__(
        self,
        inputs: Inputs,
        path: Path,
        overwrite: bool,
        seconds: float | None,
        scope: str,
        guide: Guide | None = None,
    ) -> None:
        self._guide = guide
        self.alerts = Alerts()
        self._coverage = Coverage()
        self.samples = self.lost_samples = 0
        self._seconds = seconds
        self._max_samples = math.inf
        with ExitStack() as unless_refused:
            self._feed = unless_refused.enter_context(closing(Feed(inputs, path.name, scope, self.alerts)))
            self.recorder = Recorder(path, overwrite)
            unless_refused.pop_all()
        self._waiting: deque[Block] = deque()  # for the angle to arrive, so that it is not extrapolated

    @property
    def duration_s(self) -> float:
        return self.samples / self.recorder.signal.rate_hz if self.recorder.signal else 0.0

    @property
    def is_done(self) -> bool:
        return self.samples >= self._max_samples or bool(self.recorder.failure)

    def coverage_lines(self) -> list[str]:
        signal = self.recorder.signal
        if signal and not signal.dofs:
            return ["No angle is recorded, so the pose will be estimated. For a sensor, give --angle-stream."]
        return self._coverage.lines(signal.angle_unit if signal else "")

    def step(self) -> None:
        end_s = now_s() + _STEP_S
        pulled = []
        while (left_s := end_s - now_s()) > 0:
            for block in self._feed.pull(left_s):
                if self.recorder.signal or self._begin(block):
                    self._waiting.append(block)
                pulled.append(block)
        if self._guide:
            self._lead(self._guide, pulled)
        self.alerts.expire()
        self._feed.tend()
        while self._waiting and self._waiting[0].end_s < now_s() - STALE_S:
            self._save(self._waiting.popleft())
        self.recorder.tend()

    def close(self) -> None:
        while self._waiting:
            self._save(self._waiting.popleft())
        self.recorder.close(is_complete=self.is_done or not (self._seconds or self._guide))
        self._feed.close()

    def _begin(self, block: Block) -> bool:
        if not (signal := self._feed.signal):
            return False
        self._feed.expect(signal)
        if self._guide and not self._guide.has_begun:
            return False
        self._max_samples = math.inf if self._seconds is None else math.ceil(self._seconds * signal.rate_hz)
        cues, efforts = (self._guide.steps.names, self._guide.steps.efforts) if self._guide else ((), ())
        check_target_names(names := (*signal.targets, *cues))
        self.recorder.begin(replace(signal, targets=names, asked_efforts=efforts), block.first)
        return True

    def _lead(self, guide: Guide, blocks: list[Block]) -> None:
        if not (blocks and (signal := self._feed.signal)):
            guide.wait(_STEP_S)
            return
        last, angle = blocks[-1], self._feed.angle_of(blocks[-1])
        emg = np.concatenate([block.emg for block in blocks])
        has_angle = angle is None or bool(np.isfinite(angle).all(axis=1).any())
        guide.add(emg, last.first + len(last.emg), signal.rate_hz, has_angle=has_angle)
        self._max_samples = min(self._max_samples, guide.end_sample - self.recorder.first_sample)

    def _save(self, block: Block) -> None:
        first = block.first - self.recorder.first_sample
        period_s = self._feed.period_s
        count = int(min(len(block.emg), self._max_samples - first))
        if count <= 0:
            self._max_samples = self.samples
            return
        block = self._feed.completed(block, self._feed.angle_of(block))
        angle = None if block.angle is None else block.angle[:count]
        end_s = block.end_s - (len(block.emg) - count) * period_s
        self.lost_samples += first - self.samples
        columns = [] if block.targets is None else [block.targets[:count]]
        if self._guide and self._guide.steps.names:
            columns.append(self._guide.targets(block.first, count))
        targets = np.hstack(columns) if columns else None
        self.recorder.add(
            block._replace(emg=block.emg[:count], angle=angle, targets=targets, end_s=end_s), NO_SPIKES
        )
        self.samples = first + count
        if angle is not None:
            self._coverage.add(angle, period_s)
