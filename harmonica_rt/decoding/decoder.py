"""The one decoder, behind `decode`, `run` and calibration's final scoring."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import groupby
from statistics import median_low

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from harmonica_rt.adapting import schedule
from harmonica_rt.arrays import Floats
from harmonica_rt.decoding.grid_decoder import GridDecoder
from harmonica_rt.decoding.guards.verdict import Verdict, judge
from harmonica_rt.decoding.inputs import checked_angle, checked_emg
from harmonica_rt.decoding.pose.source import PoseSource
from harmonica_rt.errors import InputError
from harmonica_rt.model import Model
from harmonica_rt.protocol import PASSING_S, AngleSource, State
from harmonica_rt.spikes import Spikes

REVIEW_FRAMES = 32  # the verdict changes only this often, on set samples, so that chunking cannot move it
NEW_SOURCE_S = 0.5  # after so long a break, the amplifier may have other settings
_ANGLE_DOUBTS = frozenset(("angle_range", "angle_far_out", "angle_unit", "angle_wrong"))


@dataclass(frozen=True)
class Diagnosis:
    """What the decoder makes of its recent input."""

    bad_channels: tuple[int, ...] = ()  # failed since calibration, and rebuilt from the others
    withheld: tuple[str, ...] = ()  # why a grid gives no spikes: "angle", "channels", "no_signal", "scale"
    health: tuple[float, ...] = ()  # per unit, its estimated F1 at present; NaN while there is no telling
    scale: float = 1.0  # the factor that takes the input to the calibration's unit
    invalid_samples: int = 0  # so far, with NaN or infinity on a channel of the worst grid
    state: State = "running"  # this and the rest are as in the daemon's `status`
    reasons: tuple[str, ...] = ()
    details: tuple[str, ...] = ()
    set_aside: tuple[int, ...] = ()
    drive: float = 0.0
    adaptation: schedule.Adaptation | None = None
    angle_source: AngleSource = "none"
    pose: tuple[float, ...] = ()
    drives: dict[str, float | None] = field(default_factory=dict)


class Decoder:
    """Turns EMG into spikes, causally. However the input is cut into chunks, the spikes and the verdicts on
    them are the same.

    `scale` is the factor that takes the input to the calibration's unit; None recognises it from the signal.
    With `adapt`, the filters follow slow change, and a push waits for the learner where an update is due.
    With `estimate_angle`, an angle that is NaN or not given is taken from the EMG.
    To change models in mid-stream, make a new decoder and let it `skip` the old one's `samples_seen`.
    """

    def __init__(
        self, model: Model, *, scale: float | None = None, adapt: bool = False, estimate_angle: bool = False
    ) -> None:
        if scale is not None and not 1e-12 <= abs(scale) <= 1e12:
            raise InputError(
                f"The scale is {scale:g}. Give the factor from the input's unit to the calibration's, "
                "such as 0.001 from µV to mV."
            )
        self.model = model
        self._dofs = len(model.angle_axes)
        self._pose = pose = PoseSource(model, estimate_angle)
        with threadpool_limits(1, "blas"):  # more would round differently
            self._grids = [
                GridDecoder(grid, model, pose.steering, scale, adapt * schedule.PERIOD_FRAMES)
                for grid in model.grids
            ]
        pose.set_curvatures([grid.curvatures for grid in self._grids])
        self._schedule = schedule.Schedule(model, self._grids) if adapt else None
        self._period = round(REVIEW_FRAMES * model.decimation)
        self._passing: dict[str, tuple[str, float]] = {}  # by reason: its sentence, and its last sample
        self._unreviewed: Floats | None = None  # the angle of a block whose review is still to come
        self.samples_seen, self._verdict = 0, Verdict()
        self._decode(np.empty((0, model.channel_count), np.float32), checked_angle(None, 0, self._dofs))

    def push(self, emg: ArrayLike, angle: ArrayLike | None = None) -> Spikes:
        """Decode `emg`, (samples, channels), at `angle`, (samples,) or (samples, degrees of freedom).

        Lost samples may be given as rows of NaN.
        """
        emg = checked_emg(emg, self.model.channel_count)
        angle = checked_angle(angle, len(emg), self._dofs, self._pose.bridges)
        if len(emg) <= self._room():
            return self._decode(emg, angle)[1]
        return Spikes.join(spikes for _, spikes, _ in self._decode_blocks(emg, angle))

    def push_with_sources(self, emg: ArrayLike, angle: ArrayLike | None = None) -> tuple[Spikes, Floats]:
        """Also the sources, (frames, units), in which a spike is about 1 high."""
        _, spikes, sources = zip(*self.push_blocks(emg, angle), strict=True)
        return Spikes.join(spikes), np.concatenate(sources)

    def push_by_verdict(self, emg: ArrayLike, angle: ArrayLike | None = None) -> list[tuple[Verdict, Spikes]]:
        """The spikes in stretches, each with the verdict that held for it."""
        blocks = list(self.push_blocks(emg, angle))
        if len(blocks) == 1:
            return [blocks[0][:2]]
        stretches = groupby(blocks, key=lambda block: block[0])
        return [(verdict, Spikes.join(block[1] for block in some)) for verdict, some in stretches]

    def push_blocks(
        self, emg: ArrayLike, angle: ArrayLike | None
    ) -> Iterator[tuple[Verdict, Spikes, Floats]]:
        """Decodes as it is iterated, from one review to the next. Gives the verdict, spikes and sources."""
        emg = checked_emg(emg, self.model.channel_count)
        return self._decode_blocks(emg, checked_angle(angle, len(emg), self._dofs, self._pose.bridges))

    def skip(self, samples: int) -> None:
        """Count `samples` as lost, and start afresh after them."""
        self.drop(samples, "samples_lost", f"{samples} samples never arrived.")

    def drop(self, samples: int, reason: str, detail: str) -> None:
        """As `skip`, for another reason. Samples before the first one cast no doubt."""
        if samples < 0:
            raise InputError(f"Cannot skip {samples} samples. Give 0 or more.")
        self._review()
        is_gap = self.samples_seen > 0 and samples > 0
        self.samples_seen += int(samples)
        self._pose.restart()
        for grid in self._grids:
            grid.restart()
            grid.hasten()
            if samples >= NEW_SOURCE_S * self.model.rate_hz:
                grid.scale.reopen()
        if self._schedule:
            self._schedule.tend(self.samples_seen)
        if is_gap:
            self._hold({reason: detail})
            self._judge()

    @property
    def verdict(self) -> Verdict:
        """On the samples that come next."""
        self._review()
        return self._verdict

    def adapted_model(self) -> Model:
        """With the filters that are in use now, and the thresholds of the calibration."""
        self._review()
        return self._schedule.model if self._schedule else self.model

    def never_wait(self) -> None:
        """Go on with the old filters when an update is late. Such a run cannot be repeated exactly."""
        if self._schedule:
            self._schedule.waits = False

    def watch_angle(self, *, unit_is_known: bool) -> None:
        """Forget what the angle's course has shown, as for another sensor."""
        self._review()
        self._pose.watch_angle(unit_is_known=unit_is_known)

    def diagnose(self) -> Diagnosis:
        grids, verdict = self._grids, self.verdict
        drives = {grid.name: grid.drive(self.samples_seen, verdict) for grid in grids}
        return Diagnosis(
            bad_channels=tuple(sorted(channel for grid in grids for channel in grid.screen.failed_channels)),
            withheld=tuple(sorted({grid.withheld for grid in grids} - {""})),
            health=tuple(figure for grid in grids for figure in grid.health.figures),
            scale=median_low(grid.scale.factor for grid in grids),
            invalid_samples=max(grid.invalid_samples for grid in grids),
            state=verdict.state,
            reasons=tuple(verdict.details),
            details=tuple(verdict.details.values()),
            set_aside=verdict.set_aside,
            drive=max(
                drive or 0.0 for drive in drives.values()
            ),  # a mean would rise when a resting grid fails
            adaptation=self._schedule.adaptation if self._schedule else None,
            angle_source=self._pose.source,
            pose=self._pose.pose,
            drives=drives,
        )

    def _room(self) -> int:
        """The samples until the next review."""
        return self._period - self.samples_seen % self._period

    def _decode_blocks(self, emg: Floats, angle: Floats) -> Iterator[tuple[Verdict, Spikes, Floats]]:
        start = 0
        while True:
            end = start + self._room()
            yield self._decode(emg[start:end], angle[start:end])
            if end >= len(emg):
                return
            start = end

    def _decode(self, emg: Floats, angle: Floats) -> tuple[Verdict, Spikes, Floats]:
        """One block. The first call, on no samples, loads all of the compiled code."""
        first, verdict = self.samples_seen, self.verdict
        places = self._pose.places(angle, first)
        flags = verdict.state == "running", _ANGLE_DOUBTS.isdisjoint(verdict.details)
        if len(self._grids) == 1:
            spikes, sources = self._grids[0].push(emg, places, first, *flags)
        else:
            parts = [grid.push(emg, places, first, *flags) for grid in self._grids]
            spikes, sources = Spikes.join(part[0] for part in parts), np.hstack([part[1] for part in parts])
        self.samples_seen += len(emg)
        if len(emg) and self.samples_seen % self._period == 0:
            self._unreviewed = angle[-1:].copy()
        return verdict, spikes, sources

    def _review(self) -> None:
        """Put off until something needs it, so that a block's spikes need not wait for it."""
        if self._unreviewed is None:
            return
        angle, self._unreviewed = self._unreviewed[-1].tolist(), None
        elapsed_s, has_news = self._period / self.model.rate_hz, False
        for grid in self._grids:
            has_news |= grid.review(elapsed_s)
        has_news |= self._hold(self._pose.review(angle, elapsed_s))
        if self._schedule:
            has_news |= self._schedule.tend(self.samples_seen)
        if has_news or any(end <= self.samples_seen for _, end in self._passing.values()):
            self._judge()

    def _hold(self, details: dict[str, str]) -> bool:
        """An event that has passed shows for long enough to be seen. Returns whether any is news."""
        is_news = False
        for reason, detail in details.items():
            is_news |= self._passing.get(reason, ("",))[0] != detail
            self._passing[reason] = detail, self.samples_seen + PASSING_S * self.model.rate_hz
        return is_news

    def _judge(self) -> None:
        self._passing = {
            reason: each for reason, each in self._passing.items() if each[1] > self.samples_seen
        }
        details = {reason: detail for reason, (detail, _) in self._passing.items()}
        details |= self._schedule.notices if self._schedule else {}
        if (
            verdict := judge([grid.findings for grid in self._grids], details, self._verdict)
        ) != self._verdict:
            self._verdict = verdict
