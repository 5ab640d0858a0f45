"""Runs a recipe on each level of effort of each grid, and settles the pose that they all follow."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from harmonica_calibrate.contracts import Fit, Progress, Recipe, Signal, pose_axes
from harmonica_calibrate.numerics.pose import LEAST_CHANGE, Posed, infer_pose, turned_like
from harmonica_calibrate.numerics.sharing import LONG_FRAMES, shared_map
from harmonica_calibrate.numerics.tables import to_host
from harmonica_calibrate.preparing.conditioning import Condition
from harmonica_calibrate.preparing.front_end import FrontEnd, resampling_delay_frames
from harmonica_calibrate.preparing.stretches import Stretch
from harmonica_calibrate.settings import Settings
from harmonica_calibrate.warm_start.earlier_model import EarlierModel
from harmonica_rt.arrays import Flags, Floats, Ints
from harmonica_rt.model_parts.frames import choose_decimation

Fits = dict[Stretch, Fit]


class SettledPose(NamedTuple):
    """What one stretch's units have made of its guessed pose."""

    frames: Ints  # of the recording
    places: Floats  # (frames, the dimensions that they follow)

    def imposed_on(self, guessed: Floats) -> Floats:
        """The guess over the whole recording, with these dimensions and running the same way."""
        places = guessed[:, : self.places.shape[1]]
        together = ((places[self.frames] - 0.5) * (self.places - self.places.mean(axis=0))).sum(axis=0)
        places = np.where(together < 0, 1 - places, places)
        places[self.frames] = self.places
        return places


@dataclass(frozen=True)
class LevelFitter:
    recipe: Recipe
    settings: Settings
    rate_hz: float  # of samples
    device: torch.device
    earlier: EarlierModel | None = None
    progress: Progress | None = None

    def fit(
        self, front: FrontEnd, stretches: Sequence[Stretch], condition: Condition, is_guessed: bool = False
    ) -> Fits:
        """Side by side, unless they would not fit in memory."""
        progress = _JointProgress(self.progress, front.name, len(stretches))

        def fit_one(index: int) -> Fit:
            stretch = stretches[index]
            signal = self._signal(front, stretch, condition, is_guessed)
            return self.recipe(signal, lambda stage, done: progress.note(index, stage, done))

        is_long = sum(len(each.frames) for each in stretches) > 2 * LONG_FRAMES
        fits = list((map if is_long else shared_map)(fit_one, range(len(stretches))))
        progress.finish()
        return dict(zip(stretches, fits, strict=True))

    def guess_pose(
        self, fronts: Sequence[FrontEnd], frames: int, settled: SettledPose | None
    ) -> tuple[Condition, SettledPose, Fits]:
        """One joint moves all grids at all efforts, so the stretch that changes most settles its axes."""
        poses = {stretch: self._posed(stretch) for front in fronts for stretch in front.stretches}
        leader = max(poses, key=lambda stretch: poses[stretch].change)
        front = next(front for front in fronts if leader in front.stretches)
        places, known = np.full((frames, 2), 0.5, np.float32), None
        for stretch in front.stretches:  # each shares most units with the one before
            posed = poses[stretch]
            known = posed._replace(places=turned_like(known, posed)) if known else posed
            places[stretch.frames] = to_host(known.places)
        fits: Fits = {}
        if settled is None:
            kept = places[leader.frames, :0]
            if poses[leader].change > LEAST_CHANGE:
                fits = self.fit(front, [leader], Condition(pose_axes(2), places), is_guessed=True)
                kept = places[leader.frames] if (pose := fits[leader].pose) is None else pose
            settled = SettledPose(leader.frames, kept)
        places = settled.imposed_on(places)
        return Condition(pose_axes(places.shape[1]), places), settled, fits

    def _posed(self, stretch: Stretch) -> Posed:
        return infer_pose(self._on_device(stretch.emg), self._on_device(stretch.usable))

    def _signal(self, front: FrontEnd, stretch: Stretch, condition: Condition, is_guessed: bool) -> Signal:
        return Signal(
            self._on_device(stretch.emg),
            self._on_device(stretch.usable),
            self.rate_hz / choose_decimation(self.rate_hz),
            condition.axes,
            self._on_device(np.nan_to_num(condition.places[stretch.frames], nan=0.5)),
            stretch.frames,
            self.earlier.hints(front, stretch) if self.earlier else None,
            is_guessed,
            self.settings.max_delay_ms,
            resampling_delay_frames(self.rate_hz),
        )

    def _on_device(self, values: Floats | Flags) -> Tensor:
        return torch.as_tensor(values, device=self.device)


class _JointProgress:
    """The mean over several fits. It is reported only on the caller's thread."""

    def __init__(self, report: Progress | None, grid: str, fits: int) -> None:
        self._report, self._prefix, self._fits = report, f"{grid}: " if grid else "", fits
        self._shares: dict[str, list[float]] = {}
        self._thread = threading.current_thread()

    def note(self, fit: int, stage: str, done: float) -> None:
        shares = self._shares.setdefault(stage, [0.0] * self._fits)
        shares[fit] = done
        if self._report and threading.current_thread() is self._thread:
            self._report(self._prefix + stage, sum(shares) / self._fits)

    def finish(self) -> None:
        for stage in self._shares if self._report and self._fits > 1 else ():
            self._shares[stage] = [1.0] * self._fits
            self.note(0, stage, 1.0)
