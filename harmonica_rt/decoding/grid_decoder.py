"""One grid: runs its compiled path, lets its guards measure, and changes its level as the effort changes."""

import math
from typing import NamedTuple

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.decoding.blocks import (
    SCALE,
    GridState,
    catch_up,
    catch_up_frames,
    decode_block,
    review_block,
)
from harmonica_rt.decoding.conditioning import hum
from harmonica_rt.decoding.conditioning.bandpass import Bandpass
from harmonica_rt.decoding.conditioning.clipping import Clipping
from harmonica_rt.decoding.conditioning.discrepancies import steadied_covariance
from harmonica_rt.decoding.conditioning.frame_buffer import clear_frames, make_frame_buffer
from harmonica_rt.decoding.detecting.collection import Collector
from harmonica_rt.decoding.detecting.effort import make_gauge
from harmonica_rt.decoding.guards import muscle_watch, pulses
from harmonica_rt.decoding.guards.amplitude import Amplitude
from harmonica_rt.decoding.guards.health import Health
from harmonica_rt.decoding.guards.screen import Screen
from harmonica_rt.decoding.level_reader import Filters, LevelReader
from harmonica_rt.decoding.notebook import make_notebook
from harmonica_rt.decoding.pose.steering import Steering
from harmonica_rt.decoding.verdict import Findings
from harmonica_rt.kernels.box import Box, boxed
from harmonica_rt.model import Grid, Model
from harmonica_rt.outputs.muscle import continue_meter, restart_meter
from harmonica_rt.outputs.reader import Measures
from harmonica_rt.protocol import PASSING_S
from harmonica_rt.spikes import NO_SPIKES, Spikes

NOTCH_FRAMES = 256  # that a new notch takes to remove most of the hum


class Options(NamedTuple):
    scale: float | None  # None recognises it from the signal
    noted_frames: int = 0  # the period of each grid's notebook, for a learner
    keep_withheld: bool = False


class PreparedFilters(NamedTuple):
    """By level."""

    filters: list[Filters]
    states: list[Box[GridState]]


class GridDecoder:
    """`steering` is shared by all grids, and gets what this one's spikes say of the pose.

    Each review writes into `measures`.
    """

    _state: Box[GridState]  # of the level in use

    def __init__(self, model: Model, index: int, steering: Steering, measures: Measures, options: Options):
        grid = model.grids[index]
        self.name, self.ids = grid.name, tuple(unit.id for unit in grid.units)
        self._decimation, self._frame_s = model.decimation, model.decimation / model.rate_hz
        self._bandpass = Bandpass(grid.sos, model.decimation, grid.channels)
        self.collector = Collector(grid.units, model.decimation, model.rate_hz, options.keep_withheld)
        self._gauge, self._steering, self._measures = make_gauge(grid, model.axes), steering, measures
        self._past = make_frame_buffer(catch_up_frames(grid), len(grid.channels), len(model.axes))
        self.notebook = make_notebook(options.noted_frames, grid, len(model.axes))
        healths = Health.of_levels([level.units for level in grid.levels], self._frame_s)
        self._readers = [
            LevelReader(number, level, model, self.collector, health, steering.tracker.poses)
            for number, (level, health) in enumerate(zip(grid.levels, healths, strict=True))
        ]
        self.reader = self._readers[-1]

        self._screen = Screen(grid, self._frame_s)
        self.amplitude = Amplitude(options.scale, steadied_covariance(grid))
        self._hum = hum.HumRemover(grid, self._bandpass, self._frame_s)
        self._clipping = Clipping(self._bandpass.state.rails)
        self._muscle, self._muscle_causes = muscle_watch.make_muscle_watch(model.signatures[index]), 0
        self._guards = self._screen, self.amplitude, self._hum, self._clipping  # each has `notices`
        self.invalid_samples, self._valid_s = 0, math.inf
        self._is_resuming = self._has_new_notch = False
        self.was_mended = False  # in the last review

        self.install(self.prepare(grid))
        self.forget_findings()
        review_block(self._state, 0.0, 0.0, True)  # these three load their compiled code
        pulses.take_pulses(self.reader.extremes)
        catch_up(self._state, 0)

    def push(self, emg: Floats, places: Floats, first_sample: int, standing: int) -> tuple[Spikes, Floats]:
        """The spikes and the sources of at most MAX_FRAMES frames, for which the `standing` causes hold."""
        amplitude = self.amplitude
        standing |= SCALE if amplitude.in_doubt else 0
        sources, count, changed, invalid = decode_block(
            self._state,
            emg,
            places,
            first_sample,
            standing,
            amplitude.is_confirmed and not amplitude.is_suspect,
        )
        if changed:
            self._screen.note_changes()
        if invalid:
            self._valid_s = 0.0
            self.invalid_samples += invalid
        return self.collector.spikes(count) if count else NO_SPIKES, sources

    def follow_on(self, old: "GridDecoder") -> None:
        self.collector.follow_on(old.collector)
        if self.amplitude.factor == old.amplitude.factor:
            self._bandpass.follow_on(old._bandpass)
            continue_meter(self._muscle.meter, old._muscle.meter)

    def restart(self) -> None:
        """The input may now be another amplifier's, so its scale is judged at the next review."""
        for stage in self._bandpass, self.reader, self.collector, self._screen:
            stage.restart()
        clear_frames(self._past)
        restart_meter(self._muscle.meter)
        self._is_resuming = False

    def review(self, next_sample: int, elapsed_s: float) -> bool:
        """Let the guards measure what came since the last review. Returns whether the level has changed."""
        next_frame, amplitude = round(next_sample / self._decimation), self.amplitude
        self._valid_s += elapsed_s
        self._review_signal(next_frame)
        frames = 0.0 if amplitude.in_doubt else elapsed_s / self._frame_s
        has_health_changed, self._muscle_causes, level = review_block(
            self._state, frames, elapsed_s, not amplitude.holds_level
        )
        if has_health_changed:
            self.reader.follow_health(amplitude.is_effort_high)
        is_ending = bool(self._screen.fault) and not amplitude.in_doubt
        self._is_resuming = is_ending and self._screen.settles_within(elapsed_s)
        if level == self.reader.number:
            return False
        self.collector.leave(self.reader.filters.state.collector, next_frame)
        self.reader, self._state = self._readers[level], self._states[level]
        self.reader.restart()
        catch_up(self._state, next_frame)
        self.reader.follow_health(amplitude.is_effort_high)
        return True

    def prepare(self, grid: Grid) -> PreparedFilters:
        """The slow part of changing filters, for another thread."""
        filters = [reader.prepare(level) for reader, level in zip(self._readers, grid.levels, strict=True)]
        shared = (
            self._bandpass.state, self._screen.following(grid), self._gauge, self._hum.window, self._muscle,
            self._measures, self._past, self.notebook, self._steering,
        )  # fmt: skip
        return PreparedFilters(filters, [boxed(GridState(*shared, each.state)) for each in filters])

    def install(self, prepared: PreparedFilters) -> None:
        for reader, filters in zip(self._readers, prepared.filters, strict=True):
            reader.install(filters)
        self._states = prepared.states
        self._state = self._states[self.reader.number]

    def forget_findings(self) -> None:
        """The signal has been mended, so what it seemed to show of electrodes and units no longer holds."""
        self._screen.set_gain(self.amplitude.factor)
        self.was_mended = True
        for reader in self._readers:
            reader.health.forget()
        self.reader.follow_health(self.amplitude.is_effort_high)

    @property
    def curvatures(self) -> Doubles:
        return self.reader.filters.state.pose_templates.curvatures

    @property
    def health(self) -> list[float]:
        """By unit; NaN for one that the level does not read."""
        figures = np.full(len(self.ids), np.nan)
        figures[self.reader.columns] = self.reader.health.figures
        return list(figures.tolist())

    @property
    def failed_channels(self) -> tuple[int, ...]:
        return self._screen.failed_channels

    @property
    def fault(self) -> str:
        """Why it gives no spikes, if so. A wrong scale can look like a disturbance, so it comes first."""
        fault = self._screen.fault
        if self.amplitude.in_doubt and fault in ("", "too_many_bad_channels"):
            return "scale"
        is_legible = fault == "too_many_bad_channels" and self._muscle_causes & muscle_watch.DISTURBED
        return "disturbed" if is_legible else fault

    def findings(self, is_hidden: bool) -> Findings:
        """`is_hidden` says that too little of its muscle could be measured of late."""
        fault, notices = self.fault, dict[str, str]()
        for guard in self._guards:
            notices |= guard.notices
        if self._muscle_causes & ~muscle_watch.DISTURBED:
            notices |= muscle_watch.notices_of(self._muscle_causes)
        if self._valid_s <= PASSING_S:
            notices["emg_invalid"] = "Samples held NaN or infinity."
        if is_hidden and fault in ("", "disturbed"):
            notices["muscle_hidden"] = "Gaps or noise have hidden the muscle. Check the link and the grid."
        if fault == "disturbed":  # which is no fault of single electrodes
            notices.pop("bad_channels", None)
        return Findings(
            self.name, self.ids, fault, self._is_resuming, notices, self._screen.failed_channels,
            self.reader.standing, self.amplitude.is_noisy,
        )  # fmt: skip

    def _review_signal(self, next_frame: int) -> None:
        old_factor, loudness, self.was_mended = self.amplitude.factor, self._screen.loudness, False
        self.amplitude.follow_loudness(loudness)
        if next_frame % pulses.WINDOW_FRAMES == 0 and old_factor == self.amplitude.factor:
            heights = pulses.take_pulses(self.reader.extremes).tolist()
            found = {(self.reader.number, at): height for at, height in enumerate(heights) if height}
            self.amplitude.follow_pulses(found, len(heights), loudness)
        if old_factor != self.amplitude.factor:
            self.forget_findings()
            self.restart()
        elif next_frame % hum.HUM_FRAMES == 0:
            self._clipping.review(loudness.signal)
            self._has_new_notch = self._hum.review()
        elif self._has_new_notch and next_frame % hum.HUM_FRAMES >= NOTCH_FRAMES:
            self._has_new_notch = False
            self.forget_findings()
