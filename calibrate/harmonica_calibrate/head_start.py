"""Searches each level of effort of a growing recording, as soon as the participant has left it."""

from collections.abc import Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from functools import partial
from threading import Event
from typing import NamedTuple

import numpy as np
import torch

from harmonica_calibrate.contracts import Finding
from harmonica_calibrate.level_fitter import Findings, LevelFitter, SettledPose
from harmonica_calibrate.preparing.conditioning import Condition
from harmonica_calibrate.preparing.efforts import LEAST_LEVEL_S
from harmonica_calibrate.preparing.front_end import FrontEnd
from harmonica_calibrate.preparing.stretches import Stretch
from harmonica_rt.arrays import Ints
from harmonica_rt.model import Axis
from harmonica_rt.model_parts.frames import choose_decimation

NEW_LEVEL_S, MOST_RETURNS = 2.5, 0.2  # a level has been left once it holds no more of so long a time
# A search serves for a level that has kept so much of its frames, and of which they are so much.
LEAST_KEPT, LEAST_SEEN = 0.75, 0.5
MOST_RANGE_CHANGE = 0.1  # of an angle's range, at either end


class _Begun(NamedTuple):
    grid: str
    stretch: Stretch
    found: Future[Finding]
    is_dropped: Event


class HeadStart:
    """The first level settles the axes. If the whole recording does not bear them out, all is fitted anew."""

    def __init__(self) -> None:
        self.pose: SettledPose | None = None
        self._axes: tuple[Axis, ...] = ()
        self._begun: list[_Begun] = []
        # Each search starts from those before it, so they run in turn.
        self._workers = ThreadPoolExecutor(1, "head-start", torch.set_num_threads, (1,))

    def settle_axes(self, axes: tuple[Axis, ...]) -> tuple[Axis, ...]:
        """Those that fits have begun on, if they are near enough to these."""
        angles = ([axis for axis in each if axis.kind == "angle"] for each in (self._axes, axes))
        if not (self._begun and all(map(_spans_alike, *angles))):
            self._drop(self._begun)
            self._axes = axes
        return self._axes

    @property
    def settled(self) -> dict[str, list[Ints]]:
        """By grid: the frames of each search. Else each further second would move the levels."""
        grids = {each.grid for each in self._begun}
        return {
            grid: [each.stretch.usable_frames for each in self._begun if each.grid == grid] for grid in grids
        }

    def finished(self, fitter: LevelFitter, fronts: Sequence[FrontEnd], frames: int) -> list[FrontEnd]:
        """With only the stretches that are long enough and have been left, or nothing if none is new."""
        rate_hz = fitter.rate_hz / choose_decimation(fitter.rate_hz)

        def is_finished(stretch: Stretch) -> bool:
            usable = stretch.usable_frames
            recent = int(np.count_nonzero(usable >= frames - NEW_LEVEL_S * rate_hz))
            return len(usable) >= LEAST_LEVEL_S * rate_hz and recent <= MOST_RETURNS * NEW_LEVEL_S * rate_hz

        left = [replace(front, stretches=tuple(filter(is_finished, front.stretches))) for front in fronts]
        is_news = any(not self._serving(stretch) for front in left for stretch in front.stretches)
        return [front for front in left if front.stretches and is_news]

    def begin(self, fitter: LevelFitter, front: FrontEnd, condition: Condition, done: Findings) -> None:
        for stretch in sorted(front.stretches, key=lambda each: each not in done):
            if stretch in done:
                self._begun.append(_Begun(front.name, stretch, Future(), Event()))
                self._begun[-1].found.set_result(done[stretch])
            elif not self._serving(stretch):
                is_dropped, earlier = Event(), [each for each in self._begun if each.grid == front.name]
                work = partial(_search_unless, is_dropped, fitter, front, stretch, condition, earlier)
                found = self._workers.submit(copy_context().run, work)
                self._begun.append(_Begun(front.name, stretch, found, is_dropped))

    def claim(self, fronts: Sequence[FrontEnd]) -> Findings:
        """Waits for the searches that serve the whole recording's stretches. The others are stopped."""
        claimed = {
            begun: each for front in fronts for each in front.stretches if (begun := self._serving(each))
        }
        self._drop([each for each in self._begun if each not in claimed])
        return {claimed[each]: each.found.result() for each in self._begun}

    def close(self) -> None:
        self._drop(self._begun)
        self._workers.shutdown(cancel_futures=True)

    def _serving(self, stretch: Stretch) -> _Begun | None:
        return next((each for each in self._begun if _serves(each.stretch, stretch)), None)

    def _drop(self, dropped: Sequence[_Begun]) -> None:
        for each in dropped:
            each.is_dropped.set()
        self._begun = [each for each in self._begun if not each.is_dropped.is_set()]
        self.pose = self.pose if self._begun else None


def _search_unless(
    is_dropped: Event,
    fitter: LevelFitter,
    front: FrontEnd,
    stretch: Stretch,
    condition: Condition,
    earlier: Sequence[_Begun],
) -> Finding:
    def stop_if_dropped(stage: str, done: float) -> None:
        if is_dropped.is_set():
            raise CancelledError

    findings = [
        each.found.result() for each in earlier if not (each.found.exception() or each.is_dropped.is_set())
    ]
    return replace(fitter, progress=stop_if_dropped).search(front, stretch, condition, findings)


def _spans_alike(one: Axis, other: Axis) -> bool:
    return max(abs(one.low - other.low), abs(one.high - other.high)) <= MOST_RANGE_CHANGE * (
        one.high - one.low
    )


def _serves(begun: Stretch, stretch: Stretch) -> bool:
    """They share most frames and the signal there, and so the grid, its good channels and its notches."""
    frames = begun.usable_frames, stretch.usable_frames
    shared = np.intersect1d(*frames, assume_unique=True)
    if len(shared) < max(LEAST_KEPT * len(frames[0]), LEAST_SEEN * len(frames[1])):
        return False
    rows = (np.searchsorted(each.frames, shared[:: len(shared) // 64 + 1]) for each in (begun, stretch))
    return np.array_equal(begun.emg[next(rows)], stretch.emg[next(rows)])
