"""The decoder with fixed filters: all the grids, the pose that they share, and the one verdict."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from statistics import median_low
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from harmonica_rt.arrays import Floats
from harmonica_rt.decoding.diagnosis import WITHHELD_NAMES, Adaptation, Diagnosis
from harmonica_rt.decoding.grid_decoder import GridDecoder, Options
from harmonica_rt.decoding.inputs import check_scale, checked_angle, checked_emg
from harmonica_rt.decoding.pose.source import PoseSource
from harmonica_rt.decoding.verdict import Judge, Verdict
from harmonica_rt.errors import InputError
from harmonica_rt.kernels.one_thread import OneThread
from harmonica_rt.model import Model
from harmonica_rt.model_parts.readout import BLOCK_FRAMES
from harmonica_rt.outputs.reader import Outputs, Reader
from harmonica_rt.protocol import PASSING_S
from harmonica_rt.spikes import NO_SPIKES, Spikes

NEW_SOURCE_S = 0.5  # after so long a break, the amplifier may have other settings


class Decoded(NamedTuple):
    """Samples between two reviews."""

    spikes: Spikes
    sources: Floats
    withheld_spikes: int  # that were found, but the verdict held back
    ends_block: bool  # so that there are new outputs


class FrozenDecoder:
    """It reviews after each block, on set samples, so that chunking cannot move a verdict or an output."""

    def __init__(self, model: Model, estimate_angle: bool, options: Options) -> None:
        check_scale(options.scale)
        self.model, self._keeps_withheld = model, options.keep_withheld
        self.samples_seen = self._read_samples = 0  # the second are those that the outputs are from
        self.dofs, self._block_samples = len(model.angle_axes), round(BLOCK_FRAMES * model.decimation)
        self._pose = PoseSource(model, estimate_angle)
        with OneThread():
            self.reader = Reader(model)
            self.grids = [
                GridDecoder(model, index, self._pose.steering, measures, options)
                for index, measures in enumerate(self.reader.by_grid)
            ]
        self._pose.set_curvatures([grid.curvatures for grid in self.grids])
        self._pose.restart()  # which loads its compiled code, and settles the first doubt
        self._judge = Judge(PASSING_S * model.rate_hz, is_adapting=options.noted_frames > 0)
        self._unreviewed: list[float] | None = None  # the last angle of a block whose review is still to come
        self._give_verdict({})
        # No samples, to load all of the compiled code now.
        self._decode(np.empty((0, model.channel_count), np.float32), checked_angle(None, 0, self.dofs))

    def push(self, emg: ArrayLike, angle: ArrayLike | None = None) -> Spikes:
        """Decode `emg`, (samples, channels), at `angle`, (samples,) or (samples, degrees of freedom).

        Lost samples may be given as rows of NaN.
        """
        parts = [each.spikes for each in self.decode(emg, angle)]
        return parts[0] if len(parts) == 1 else Spikes.join(parts)

    def push_with_sources(self, emg: ArrayLike, angle: ArrayLike | None = None) -> tuple[Spikes, Floats]:
        """Also the sources, (frames, units), in which a spike is about 1 high."""
        spikes, sources, *_ = zip(*self.decode(emg, angle), strict=True)
        return Spikes.join(spikes), np.concatenate(sources)

    def push_with_outputs(
        self, emg: ArrayLike, angle: ArrayLike | None = None
    ) -> tuple[Spikes, list[Outputs]]:
        """Also the outputs of each block that these samples complete."""
        spikes, outputs = [], []
        for decoded in self.decode(emg, angle):
            spikes.append(decoded.spikes)
            outputs += [self.outputs] if decoded.ends_block else []
        return Spikes.join(spikes), outputs

    def decode(self, emg: ArrayLike, angle: ArrayLike | None) -> Iterator[Decoded]:
        """Decodes as it is iterated, from one review to the next."""
        emg = checked_emg(emg, self.model.channel_count)
        angle = checked_angle(angle, len(emg), self.dofs, self._pose.estimates)
        while len(emg) > (room := self._block_samples - self.samples_seen % self._block_samples):
            yield self._decode(emg[:room], angle[:room])
            emg, angle = emg[room:], angle[room:]
        yield self._decode(emg, angle)

    def skip(self, samples: int) -> None:
        """Count `samples` as lost, and start afresh after them. Those before the first one cast no doubt."""
        is_gap = self.samples_seen > 0 and samples > 0
        self.drop(samples)
        self._give_verdict({"samples_lost": f"{samples} samples never arrived."} if is_gap else {})

    def drop(self, samples: int, pause_s: float = 0.0) -> None:
        """As `skip`, where the caller gives a reason of its own. In a pause, no samples were counted."""
        if samples < 0:
            raise InputError(f"Cannot skip {samples} samples. Give 0 or more.")
        self._review()
        self.samples_seen += int(samples)
        self._pose.restart()
        self.reader.hold(gap_s := samples / self.model.rate_hz + pause_s)
        for grid in self.grids:
            grid.restart()
            if gap_s >= NEW_SOURCE_S:
                grid.amplitude.reopen()
        self._between_blocks()
        self._give_verdict({})

    @property
    def verdict(self) -> Verdict:
        """On the samples that come next. It stays the same object until it changes."""
        self._review()
        return self._judge.verdict

    @property
    def outputs(self) -> Outputs:
        """The latest. They are renewed every 16 ms."""
        stops = self.verdict.stops
        return self.reader.outputs(self._read_samples, stops)

    @property
    def adaptation(self) -> Adaptation | None:
        return None

    def set_reasons(self, origin: str, details: Mapping[str, str]) -> None:
        """Reasons that the signal cannot show, such as a link's, in place of that origin's last ones."""
        self._judge.set_shared(origin, details)

    def watch_angle(self, *, unit_is_known: bool) -> None:
        """Forget what the angle's course has shown, as for another sensor."""
        self._review()
        self._pose.watch_angle(unit_is_known=unit_is_known)

    def assume_scales(self, found_factors: Sequence[Sequence[float]]) -> None:
        """By grid, as another decoder has found them for this input."""
        for grid, factors in zip(self.grids, found_factors, strict=True):
            for factor in factors:
                grid.amplitude.adopt(factor)
                grid.forget_findings()

    def follow_on(self, old: "FrozenDecoder") -> None:
        """Call it on taking over from another model, which has read the same samples."""
        for each in self, old:
            each._review()
        for grid, old_grid in product(self.grids, old.grids):
            grid.follow_on(old_grid)
        if [each.amplitude.factor for each in self.grids] == [each.amplitude.factor for each in old.grids]:
            self.reader.follow_on(old.reader)

    def diagnose(self) -> Diagnosis:
        grids, verdict, outputs = self.grids, self.verdict, self.outputs
        drives = dict(zip((grid.name for grid in grids), self.reader.drives(verdict.stops), strict=True))
        rates_hz = [
            0.0 if verdict.withholds or unit in verdict.aside else rate_hz
            for grid in grids
            for unit, rate_hz in zip(
                grid.ids, grid.collector.rates_hz(self.samples_seen).tolist(), strict=True
            )
        ]
        return Diagnosis(
            bad_channels=tuple(sorted(each for grid in grids for each in grid.failed_channels)),
            withheld=tuple(sorted({WITHHELD_NAMES[grid.fault] for grid in grids if grid.fault})),
            health=tuple(figure for grid in grids for figure in grid.health),
            scale=median_low(grid.amplitude.factor for grid in grids),
            invalid_samples=max(grid.invalid_samples for grid in grids),
            state=verdict.state,
            reasons=tuple(verdict.details),
            details=tuple(verdict.details.values()),
            set_aside=tuple(verdict.aside),
            out_of_view=tuple(unit for unit, cause in verdict.aside.items() if cause == "out_of_view"),
            drive=max(drive or 0.0 for drive in drives.values()),  # a mean rises when a resting grid fails
            drives=drives,
            adaptation=self.adaptation,
            angle_source=self._pose.source,
            pose=self._pose.pose,
            rates_hz=tuple(rates_hz),
            outputs=outputs.values,
            usable=outputs.usable,
            amplitude_share=self.reader.amplitude_share,
        )

    def _between_blocks(self) -> None:
        """Called after each review and each gap. A subclass may install new filters in the grids here."""

    def _decode(self, emg: Floats, angle: Floats) -> Decoded:
        first, verdict = self.samples_seen, self.verdict
        places = self._pose.places(angle, first)
        if len(self.grids) == 1:
            spikes, sources = self.grids[0].push(emg, places, first, verdict.flags[0])
        else:
            parts = [grid.push(emg, places, first, verdict.flags[at]) for at, grid in enumerate(self.grids)]
            spikes = Spikes.join(part[0] for part in parts)
            sources = np.hstack([part[1] for part in parts])
        self.samples_seen += len(emg)
        if ends_block := len(emg) > 0 and self.samples_seen % self._block_samples == 0:
            self._unreviewed = angle[-1].tolist()
        if verdict.withholds and not self._keeps_withheld:
            return Decoded(NO_SPIKES, sources, len(spikes), ends_block)
        return Decoded(spikes, sources, 0, ends_block)

    def _review(self) -> None:
        """Put off until something needs it, so that a block's spikes need not wait for it."""
        if self._unreviewed is None:
            return
        angle, self._unreviewed = self._unreviewed, None
        elapsed_s = self._block_samples / self.model.rate_hz
        for grid in self.grids:
            if grid.review(self.samples_seen, elapsed_s):
                self._pose.set_curvatures([each.curvatures for each in self.grids])
            if grid.was_mended:  # the pose that it showed until now says nothing against the sensor
                self._pose.forget_sensor()
        self.reader.read()
        self._read_samples = self.samples_seen
        events = self._pose.review(angle, elapsed_s)
        self._between_blocks()
        self._give_verdict(events)

    def _give_verdict(self, events: Mapping[str, str]) -> None:
        findings = list(map(GridDecoder.findings, self.grids, self.reader.hidden))
        self._judge.judge(findings, events, self.samples_seen)
