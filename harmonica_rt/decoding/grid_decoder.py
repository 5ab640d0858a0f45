"""One grid: runs its compiled path, lets its guards judge, and changes its level as the effort changes."""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.decoding.blocks import CATCH_UP_FRAMES, GridState, catch_up, decode_block, review_block
from harmonica_rt.decoding.guards import pulses
from harmonica_rt.decoding.guards.amplitude import Amplitude
from harmonica_rt.decoding.guards.discrepancies import steadied_covariance
from harmonica_rt.decoding.guards.health import Health
from harmonica_rt.decoding.guards.screen import Screen
from harmonica_rt.decoding.guards.verdict import Fault, GridFindings, Verdict
from harmonica_rt.decoding.level_reader import Filters, LevelReader
from harmonica_rt.decoding.pose.steering import Steering
from harmonica_rt.decoding.stages import hum
from harmonica_rt.decoding.stages.bandpass import Bandpass
from harmonica_rt.decoding.stages.clipping import Clipping
from harmonica_rt.decoding.stages.collection import Collector
from harmonica_rt.decoding.stages.effort import make_gauge
from harmonica_rt.decoding.stages.frame_buffer import make_frame_buffer
from harmonica_rt.kernels.box import Box, boxed
from harmonica_rt.model import Grid, Model
from harmonica_rt.outputs.muscle import make_meter
from harmonica_rt.outputs.placement import make_placement
from harmonica_rt.outputs.reader import Measures
from harmonica_rt.protocol import PASSING_S, SENDING_STATES
from harmonica_rt.signature import Signature
from harmonica_rt.spikes import NO_SPIKES, Spikes

_NOTICES = {
    "artefacts": "An artefact keeps coming back: a heartbeat, a stimulator, or taps on the grid or cable. "
    "It gives no spikes, and hides those that fall in it.",
    "clipping": "The amplifier clips the EMG. Lower its gain, and calibrate again.",
    "polarity": "The EMG's polarity is reversed, and is being corrected. Check the reference and the leads.",
    "interference": "Something that is not the muscle reaches the electrodes, and is left out of the "
    "outputs. Check the reference, the ground and the motor's wiring.",
    "placement": "The muscle's power lies otherwise over the grid than in calibration, so the outputs are "
    "stopped. Check the grid's place and its connectors, or calibrate again.",
    "gain_guessed": "The EMG is weaker than in calibration. The outputs are stopped, since a wrong guess at "
    "the gain would raise them. Restore the gain, or give --scale.",
}


class PreparedFilters(NamedTuple):
    """By level."""

    filters: list[Filters]
    states: list[Box[GridState]]


class GridDecoder:
    """`steering` is shared by all grids, and gets what this one's spikes say of the pose.

    Each review writes into `measures`.
    """

    def __init__(
        self, grid: Grid, model: Model, steering: Steering, measures: Measures, signature: Signature,
        scale: float | None, buffer_frames: int,
    ) -> None:  # fmt: skip
        self.name = grid.name
        self._ids = tuple(unit.id for unit in grid.units)
        self._decimation, self._frame_s = model.decimation, model.decimation / model.rate_hz
        self._bandpass = Bandpass(grid.sos, model.decimation, grid.channels)
        self._collector = Collector(grid.units, model.decimation, model.rate_hz)
        self._gauge, self._steering = make_gauge(grid, model.axes), steering
        widths = len(grid.channels), len(model.axes)
        self._past = make_frame_buffer(CATCH_UP_FRAMES if grid.gauge else 0, *widths)
        self.frame_buffer = make_frame_buffer(2 * buffer_frames, *widths)
        healths = Health.of_levels([level.units for level in grid.levels], self._frame_s)
        self._readers = [
            LevelReader(number, level, model, self._collector, health, steering.tracker.poses)
            for number, (level, health) in enumerate(zip(grid.levels, healths, strict=True))
        ]
        self.reader = self._readers[-1]

        self.screen = Screen(grid, self._frame_s, _reach_frames(grid))
        self.amplitude = Amplitude(scale, steadied_covariance(grid))
        self._hum = hum.HumRemover(grid, self._bandpass, self._frame_s)
        self._clipping = Clipping(self._bandpass.state.rails)
        self._meter, self._placement, self._measures = (
            make_meter(signature),
            make_placement(signature),
            measures,
        )
        self._legible_s = math.inf
        self.invalid_samples, self._valid_s = 0, math.inf
        self._is_resuming = False

        self.install(self.prepare(grid))
        self._forget_findings()
        review_block(self._state, 0.0, 0.0, True)  # these three load their compiled code
        pulses.take_pulses(self.reader.extremes)
        catch_up(self._state, 0)

    def push(
        self, emg: Floats, places: Floats, first_sample: int, is_running: bool, is_angle_valid: bool
    ) -> tuple[Spikes, Floats]:
        """The spikes and the sources of at most MAX_FRAMES frames."""
        is_scale_sure = self.amplitude.is_confirmed and not self.amplitude.is_suspect
        sources, count, changed, invalid = decode_block(
            self._state, emg, places, first_sample, self.amplitude.in_doubt, is_scale_sure, is_angle_valid
        )
        if changed:
            self.screen.note_changes()
        if invalid:
            self._valid_s = 0.0
            self.invalid_samples += invalid
        return self._collector.spikes(count, is_running) if count else NO_SPIKES, sources

    def restart(self) -> None:
        """The input may now be another amplifier's, so its scale is judged at the next review."""
        self._bandpass.restart()
        self.reader.filters.separator.restart()
        self._collector.restart()
        self._past.channels[:] = self._past.usable[:] = 0
        self.screen.restart()
        self._meter.statuses["signal_frames"] = 0
        self.reader.extremes[:] = 0
        self._is_resuming = False

    def review(self, next_sample: int, elapsed_s: float) -> bool:
        """Let the guards judge what came since the last review. Returns whether the level has changed."""
        next_frame, amplitude = round(next_sample / self._decimation), self.amplitude
        self._valid_s += elapsed_s
        self._review_signal(next_frame)
        frames = 0.0 if amplitude.in_doubt else elapsed_s / self._frame_s
        has_health_changed, level = review_block(self._state, frames, elapsed_s, not amplitude.holds_level)
        self._legible_s = 0.0 if self._is_illegible() else self._legible_s + elapsed_s
        if has_health_changed:
            self._follow_health()
        is_ending = bool(self.screen.fault) and not amplitude.in_doubt
        self._is_resuming = is_ending and self.screen.settles_within(elapsed_s)
        if level == self.reader.number:
            return False
        self._change_level(level, next_frame)
        return True

    def rates_hz(self, sample: int, verdict: Verdict) -> list[float]:
        """0 for a unit whose spikes are not sent as reliable."""
        counted = [verdict.state in SENDING_STATES and unit not in verdict.set_aside for unit in self._ids]
        return list((self._collector.rates_hz(sample) * counted).tolist())

    def prepare(self, grid: Grid) -> PreparedFilters:
        """The slow part of changing filters, for another thread."""
        filters = [reader.prepare(level) for reader, level in zip(self._readers, grid.levels, strict=True)]
        shared = (
            self._bandpass.state, self.screen.following(grid), self._gauge, self._hum.window,
            self._meter, self._placement, self._measures,
            self._past, self.frame_buffer, self._steering,
        )  # fmt: skip
        return PreparedFilters(filters, [boxed(GridState(*shared, each.state)) for each in filters])

    def install(self, prepared: PreparedFilters) -> None:
        for reader, filters in zip(self._readers, prepared.filters, strict=True):
            reader.install(filters)
        self._states = prepared.states
        self._state = self._states[self.reader.number]

    @property
    def curvatures(self) -> Doubles:
        return self.reader.filters.state.pose_templates.curvatures

    @property
    def health(self) -> list[float]:
        """By unit; NaN for one that the level does not read."""
        figures = np.full(len(self._ids), np.nan)
        figures[self.reader.columns] = self.reader.health.figures
        return list(figures.tolist())

    @property
    def withheld(self) -> Fault:
        return max(self.screen.fault, Fault.SCALE if self.amplitude.in_doubt else Fault.NONE)

    @property
    def is_misplaced(self) -> bool:
        return bool(self._placement.statuses[0]["is_wrong"])

    @property
    def is_legible(self) -> bool:
        return self.withheld == Fault.CHANNELS and self._legible_s > 0.1

    @property
    def stops_outputs(self) -> bool:
        return bool(self.withheld and not self.is_legible) or self.is_misplaced or self.amplitude.is_raised

    @property
    def findings(self) -> GridFindings:
        return GridFindings(
            name=self.name,
            units=self._ids,
            withheld=self.withheld,
            is_resuming=self._is_resuming,
            failed_channels=self.screen.failed_channels,
            has_invalid=self._valid_s <= PASSING_S,
            notices=self._notices(),
            readable=len(self.reader.ids),
            hidden=self.reader.hidden_ids,
            aside=self.reader.aside_ids,
            by_effort=self.reader.aside_by_effort,
            is_noisy=self.amplitude.is_noisy,
            is_legible=self.is_legible,
        )

    def _is_illegible(self) -> bool:
        """Electrodes that fail apart have a foreign pattern each, whereas one cause has one for all."""
        failed = min(len(self.screen.failed_channels), len(self._meter.strongest))
        are_apart = self._meter.statuses[0]["foreign_patterns"] > max(1.5, 0.7 * failed)
        return math.isnan(self._measures.powers[0]) or (self.screen.has_too_many_failed and are_apart)

    def _notices(self) -> dict[str, str]:
        holding = self.screen.is_recurring, self._clipping.is_found, self.amplitude.is_reversed
        holding += self._meter.statuses[0]["is_named"], self.is_misplaced, self.amplitude.is_raised
        notices = dict(compress(_NOTICES.items(), holding))
        return notices | {"hum": self._hum.notice} if self._hum.notice else notices

    def _review_signal(self, next_frame: int) -> None:
        old_factor, loudness = self.amplitude.factor, self.screen.loudness
        self.amplitude.follow_loudness(loudness)
        if next_frame % pulses.WINDOW_FRAMES == 0 and old_factor == self.amplitude.factor:
            heights = pulses.take_pulses(self.reader.extremes).tolist()
            found = (((self.reader.number, at), height) for at, height in enumerate(heights) if height)
            self.amplitude.follow_pulses(dict(found), len(heights), loudness)
        if old_factor != self.amplitude.factor:
            self._forget_findings()
            self.restart()
        elif next_frame % hum.WINDOW_FRAMES == 0:
            self._clipping.review(loudness.signal)
            if self._hum.review():
                self._forget_findings()

    def _forget_findings(self) -> None:
        """The signal has been mended, so what it seemed to show of electrodes and units no longer holds."""
        self.screen.set_gain(self.amplitude.factor)
        for reader in self._readers:
            reader.health.forget()
        self._follow_health()

    def _follow_health(self) -> None:
        self.reader.follow_health(self.amplitude.is_effort_high)
        self._collector.units["is_aside"][self.reader.columns] = self.reader.health.aside

    def _change_level(self, number: int, next_frame: int) -> None:
        self._collector.leave(self.reader.filters.state.collector, next_frame)
        self.reader, self._state = self._readers[number], self._states[number]
        self.reader.filters.separator.restart()
        self.reader.extremes[:] = 0
        catch_up(self._state, next_frame)
        self._follow_health()


def _reach_frames(grid: Grid) -> int:
    """How long a frame can take part in a spike that is still to be reported."""
    reaches = (
        unit.output.detector.confirm_frames + max(unit.lead_frames, level.lags[-1] + level.peel_delay_frames)
        for level in grid.levels
        for unit in level.units
    )
    return max(reaches, default=0)
