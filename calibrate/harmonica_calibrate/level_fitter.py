"""Runs a recipe on each level of effort of each grid, and settles the pose that they all follow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from harmonica_calibrate.contracts import Finding, GridFit, Heritage, Progress, Recipe, Signal, pose_axes
from harmonica_calibrate.numerics.pose import LEAST_CHANGE, Posed, infer_pose, turned_like
from harmonica_calibrate.numerics.transfers import to_host
from harmonica_calibrate.preparing.conditioning import Condition
from harmonica_calibrate.preparing.front_end import FrontEnd, resampling_delay_frames
from harmonica_calibrate.preparing.stretches import Stretch
from harmonica_calibrate.settings import Settings
from harmonica_rt.arrays import Flags, Floats, Ints
from harmonica_rt.model import Axis
from harmonica_rt.model_parts.frames import choose_decimation

Findings = dict[Stretch, Finding]  # in the order in which they were searched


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
    recipe: Recipe[Any]
    settings: Settings
    rate_hz: float  # of samples
    device: torch.device
    heritages: Mapping[Stretch, Heritage | None] = field(default_factory=dict)
    progress: Progress | None = None

    def search(
        self,
        front: FrontEnd,
        stretch: Stretch,
        condition: Condition,
        earlier: Sequence[Finding],
        is_guessed: bool = False,
    ) -> Finding:
        """`earlier` are the grid's findings so far. The progress is that of all its levels."""

        def progress(stage: str, done: float) -> None:
            self.report(front, stage, (len(earlier) + done) / max(len(front.stretches), len(earlier) + 1))

        places = np.nan_to_num(condition.places[stretch.frames], nan=0.5)
        signal = self.signal(stretch, condition.axes, places, self.heritages.get(stretch))
        found: Finding = self.recipe.search(replace(signal, is_pose_guessed=is_guessed), earlier, progress)
        return found

    def search_all(self, front: FrontEnd, condition: Condition, begun: Findings) -> Findings:
        """Searches the levels that are left, by rising effort."""
        findings = {stretch: found for stretch, found in begun.items() if stretch in front.stretches}
        for stretch in front.stretches:
            if stretch not in findings:
                findings[stretch] = self.search(front, stretch, condition, list(findings.values()))
        return findings

    def fit(self, front: FrontEnd, condition: Condition, begun: Findings) -> GridFit:
        """The fits are in the order of the stretches."""
        findings = self.search_all(front, condition, begun)
        fitted = self.recipe.fit(list(findings.values()), partial(self.report, front))
        fits = dict(zip(findings, fitted.levels, strict=True))
        return replace(fitted, levels=[fits[stretch] for stretch in front.stretches])

    def with_pose(
        self, fronts: Sequence[FrontEnd], condition: Condition, settled: SettledPose | None
    ) -> tuple[Condition, SettledPose | None, Findings]:
        """Where no angle was measured, a guess at the pose, and the search that has tested it.

        One joint moves all grids at all efforts, so the stretch that changes most settles its axes.
        """
        if condition.axes or self.settings.conditioning != "auto" or self.settings.recipe != "default":
            return condition, settled, {}
        poses = {stretch: self._posed(stretch) for front in fronts for stretch in front.stretches}
        leader = max(poses, key=lambda stretch: poses[stretch].change)
        front = next(front for front in fronts if leader in front.stretches)
        places, known = np.full((len(condition.places), 2), 0.5, np.float32), None
        for stretch in front.stretches:  # each shares most units with the one before
            posed = poses[stretch]
            known = posed._replace(places=turned_like(known, posed)) if known else posed
            places[stretch.frames] = to_host(known.places)
        findings: Findings = {}
        if settled is None:
            kept = places[leader.frames, :0]
            if poses[leader].change > LEAST_CHANGE:
                found = self.search(front, leader, Condition(pose_axes(2), places), (), is_guessed=True)
                findings, kept = {leader: found}, places[leader.frames] if found.pose is None else found.pose
            settled = SettledPose(leader.frames, kept)
        places = settled.imposed_on(places)
        return Condition(pose_axes(places.shape[1]), places), settled, findings

    def signal(
        self, stretch: Stretch, axes: tuple[Axis, ...], places: Floats, heritage: Heritage | None
    ) -> Signal:
        return Signal(
            self._on_device(stretch.emg),
            self._on_device(stretch.usable),
            self.rate_hz / choose_decimation(self.rate_hz),
            axes,
            self._on_device(places),
            stretch.frames,
            heritage,
            max_delay_ms=self.settings.max_delay_ms,
            resampling_delay_frames=resampling_delay_frames(self.rate_hz),
        )

    def _posed(self, stretch: Stretch) -> Posed:
        return infer_pose(self._on_device(stretch.emg), self._on_device(stretch.usable))

    def _on_device(self, values: Floats | Flags) -> Tensor:
        return torch.as_tensor(values, device=self.device)

    def report(self, front: FrontEnd, stage: str, done: float) -> None:
        if self.progress:
            self.progress(f"{front.name}: {stage}" if front.name else stage, done)
