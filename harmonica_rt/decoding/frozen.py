"""The decoder with fixed filters: all the grids, the pose that they share, and the one verdict."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from statistics import median_low
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from harmonica_rt.arrays import Floats
from harmonica_rt.decoding.grid_decoder import GridDecoder
from harmonica_rt.decoding.guards.verdict import Judge, Verdict
from harmonica_rt.decoding.inputs import checked_angle, checked_emg
from harmonica_rt.decoding.pose.source import PoseSource
from harmonica_rt.errors import InputError
from harmonica_rt.kernels.one_thread import OneThread
from harmonica_rt.model import Model
from harmonica_rt.outputs.reader import Outputs, Reader
from harmonica_rt.protocol import PASSING_S, SENDING_STATES, AdaptationState, AngleSource, State
from harmonica_rt.readout import BLOCK_FRAMES
from harmonica_rt.spikes import NO_SPIKES, Spikes

REVIEW_FRAMES = BLOCK_FRAMES  # on set samples, so that chunking cannot move a verdict or an output
NEW_SOURCE_S = 0.5  # after so long a break, the amplifier may have other settings
_ANGLE_DOUBTS = frozenset(("angle_range", "angle_far_out", "angle_unit", "angle_wrong"))


@dataclass(frozen=True)
class Adaptation:
    """As in the daemon's `status`."""

    state: AdaptationState
    updates: int  # that have taken effect
    refused: int  # new filters that were not good enough on held-out signal
    moved: tuple[float, ...]  # per unit: the share of its height that the calibrated filter would have lost


@dataclass(frozen=True)
class Diagnosis:
    """What the decoder makes of its recent input."""

    bad_channels: tuple[int, ...] = ()  # failed since calibration, and rebuilt from the others
    withheld: tuple[str, ...] = ()  # why a grid gives no spikes: "angle", "channels", "no_signal", "scale"
    health: tuple[float, ...] = ()  # per unit, its estimated F1 now; NaN with under three recent spikes
    scale: float = 1.0  # the factor that takes the input to the calibration's unit
    invalid_samples: int = 0  # so far, with NaN or infinity on a channel of the worst grid
    state: State = "running"  # this and the rest are as in the daemon's `status`
    reasons: tuple[str, ...] = ()
    details: tuple[str, ...] = ()
    set_aside: tuple[int, ...] = ()
    drive: float = 0.0
    adaptation: Adaptation | None = None
    angle_source: AngleSource = "none"
    pose: tuple[float, ...] = ()
    drives: dict[str, float | None] = field(default_factory=dict)
    rates_hz: tuple[float, ...] = ()
    out_of_view: tuple[int, ...] = ()
    outputs: dict[str, float] = field(default_factory=dict)
    usable: bool = False
    amplitude_share: float = 1.0


class Decoded(NamedTuple):
    """Samples between two reviews."""

    spikes: Spikes
    sources: Floats
    withheld_spikes: int  # that were found, but the verdict held back
    ends_block: bool  # so that there are new outputs


class FrozenDecoder:
    """With `buffer_frames`, each grid keeps that many of its latest frames, twice over, for a learner."""

    def __init__(
        self, model: Model, scale: float | None, estimate_angle: bool, buffer_frames: int = 0
    ) -> None:
        if scale is not None and not 1e-12 <= abs(scale) <= 1e12:
            raise InputError(
                f"The scale is {scale:g}. Give the factor from the input's unit to the calibration's, "
                "such as 0.001 from µV to mV."
            )
        self.model = model
        self.samples_seen = 0
        self._dofs = len(model.angle_axes)
        self._pose = PoseSource(model, estimate_angle)
        with OneThread():
            self.reader = Reader(model)
            self.grids = [
                GridDecoder(grid, model, self._pose.steering, measures, signature, scale, buffer_frames)
                for grid, measures, signature in zip(
                    model.grids, self.reader.by_grid, model.signatures, strict=True
                )
            ]
        self._read_samples = 0  # as many as the outputs are from
        self._pose.set_curvatures([grid.curvatures for grid in self.grids])
        self._pose.restart()  # which loads its compiled code, and settles the first doubt
        self._review_samples = round(REVIEW_FRAMES * model.decimation)
        self._judge = Judge(PASSING_S * model.rate_hz, is_adapting=buffer_frames > 0)
        self._unreviewed: Floats | None = None  # the last angle of a block whose review is still to come
        # No samples, to load all of the compiled code now.
        self._decode(np.empty((0, model.channel_count), np.float32), checked_angle(None, 0, self._dofs))

    def push(self, emg: ArrayLike, angle: ArrayLike | None = None) -> Spikes:
        """Decode `emg`, (samples, channels), at `angle`, (samples,) or (samples, degrees of freedom).

        Lost samples may be given as rows of NaN.
        """
        return Spikes.join([each.spikes for each in self.decode(emg, angle)])

    def push_with_sources(self, emg: ArrayLike, angle: ArrayLike | None = None) -> tuple[Spikes, Floats]:
        """Also the sources, (frames, units), in which a spike is about 1 high."""
        spikes, sources, *_ = zip(*self.decode(emg, angle), strict=True)
        return Spikes.join(spikes), np.concatenate(sources)

    def decode(self, emg: ArrayLike, angle: ArrayLike | None) -> Iterator[Decoded]:
        """Decodes as it is iterated, from one review to the next."""
        emg = checked_emg(emg, self.model.channel_count)
        angle = checked_angle(angle, len(emg), self._dofs, self._pose.estimates)
        while len(emg) > (room := self._review_samples - self.samples_seen % self._review_samples):
            yield self._decode(emg[:room], angle[:room])
            emg, angle = emg[room:], angle[room:]
        yield self._decode(emg, angle)

    def skip(self, samples: int) -> None:
        """Count `samples` as lost, and start afresh after them. Those before the first one cast no doubt."""
        is_gap = self.samples_seen > 0 and samples > 0
        self.drop(samples)
        if is_gap:
            gap = {"samples_lost": f"{samples} samples never arrived."}
            self._judge.judge([grid.findings for grid in self.grids], gap, self.samples_seen)

    def drop(self, samples: int) -> None:
        """As `skip`, where the caller gives a reason of its own."""
        if samples < 0:
            raise InputError(f"Cannot skip {samples} samples. Give 0 or more.")
        self._review()
        self.samples_seen += int(samples)
        self._pose.restart()
        self.reader.hold(samples / self.model.rate_hz)
        for grid in self.grids:
            grid.restart()
            if samples >= NEW_SOURCE_S * self.model.rate_hz:
                grid.amplitude.reopen()
        self._between_blocks()

    @property
    def verdict(self) -> Verdict:
        """On the samples that come next. It stays the same object until it changes."""
        self._review()
        return self._judge.verdict

    @property
    def outputs(self) -> Outputs:
        """The latest. They are renewed every 16 ms."""
        verdict = self.verdict
        is_link_sound = verdict.state in SENDING_STATES and "emg_late" not in verdict.details
        stopped = [index for index, grid in enumerate(self.grids) if grid.stops_outputs or not is_link_sound]
        return self.reader.outputs(self._read_samples, stopped)

    def push_with_outputs(
        self, emg: ArrayLike, angle: ArrayLike | None = None
    ) -> tuple[Spikes, list[Outputs]]:
        """Also the outputs of each block that these samples complete."""
        spikes, outputs = [], []
        for decoded in self.decode(emg, angle):
            spikes.append(decoded.spikes)
            outputs += [self.outputs] if decoded.ends_block else []
        return Spikes.join(spikes), outputs

    def set_reasons(self, origin: str, details: Mapping[str, str]) -> None:
        """Reasons that the signal cannot show, such as a link's, in place of that origin's last ones."""
        self._judge.set_outside(origin, details)

    def watch_angle(self, *, unit_is_known: bool) -> None:
        """Forget what the angle's course has shown, as for another sensor."""
        self._review()
        self._pose.watch_angle(unit_is_known=unit_is_known)

    def diagnose(self) -> Diagnosis:
        grids, verdict, outputs = self.grids, self.verdict, self.outputs
        drives = {
            grid.name: self.reader.drive(index)
            if verdict.state in SENDING_STATES and not grid.stops_outputs
            else None
            for index, grid in enumerate(grids)
        }
        return Diagnosis(
            bad_channels=tuple(sorted(channel for grid in grids for channel in grid.screen.failed_channels)),
            withheld=tuple(sorted({grid.withheld.name.lower() for grid in grids if grid.withheld})),
            health=tuple(figure for grid in grids for figure in grid.health),
            scale=median_low(grid.amplitude.factor for grid in grids),
            invalid_samples=max(grid.invalid_samples for grid in grids),
            state=verdict.state,
            reasons=tuple(verdict.details),
            details=tuple(verdict.details.values()),
            set_aside=verdict.set_aside,
            drive=max(drive or 0.0 for drive in drives.values()),  # a mean rises when a resting grid fails
            adaptation=self._adaptation(),
            angle_source=self._pose.source,
            pose=self._pose.pose,
            drives=drives,
            rates_hz=tuple(
                rate_hz for grid in grids for rate_hz in grid.rates_hz(self.samples_seen, verdict)
            ),
            out_of_view=verdict.out_of_view,
            outputs=outputs.values,
            usable=outputs.usable,
            amplitude_share=self.reader.amplitude_share,
        )

    def _between_blocks(self) -> None:
        """Called after each review and each gap. A subclass may install new filters in the grids here."""

    def _adaptation(self) -> Adaptation | None:
        return None

    def _decode(self, emg: Floats, angle: Floats) -> Decoded:
        first, verdict = self.samples_seen, self.verdict
        places = self._pose.places(angle, first)
        flags = verdict.state == "running", _ANGLE_DOUBTS.isdisjoint(verdict.details)
        if len(self.grids) == 1:
            spikes, sources = self.grids[0].push(emg, places, first, *flags)
        else:
            parts = [grid.push(emg, places, first, *flags) for grid in self.grids]
            spikes = Spikes.join(part[0] for part in parts)
            sources = np.hstack([part[1] for part in parts])
        self.samples_seen += len(emg)
        if ends_block := len(emg) > 0 and self.samples_seen % self._review_samples == 0:
            self._unreviewed = angle[-1:].copy()
        if verdict.state in SENDING_STATES:
            return Decoded(spikes, sources, 0, ends_block)
        return Decoded(NO_SPIKES, sources, len(spikes), ends_block)

    def _review(self) -> None:
        """Put off until something needs it, so that a block's spikes need not wait for it."""
        if self._unreviewed is None:
            return
        angle, self._unreviewed = self._unreviewed[-1].tolist(), None
        elapsed_s = self._review_samples / self.model.rate_hz
        for grid in self.grids:
            if grid.review(self.samples_seen, elapsed_s):
                self._pose.set_curvatures([each.curvatures for each in self.grids])
        self.reader.read()
        self._read_samples = self.samples_seen
        events = self._pose.review(angle, elapsed_s)
        self._between_blocks()
        self._judge.judge([grid.findings for grid in self.grids], events, self.samples_seen)
