"""The stages and the guards of one grid, in order."""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Flags, Floats
from harmonica_rt.decoding.guards.channel_check import count_failed
from harmonica_rt.decoding.guards.disturbance import Disturbance
from harmonica_rt.decoding.guards.extremes import close_window, follow_extremes, no_extremes
from harmonica_rt.decoding.guards.gain_step import has_stepped, no_history
from harmonica_rt.decoding.guards.health import Health, HealthState, judge_spikes, review_health
from harmonica_rt.decoding.guards.scale import Scale
from harmonica_rt.decoding.guards.screen import Screen, ScreenState, screen, take_floor_and_power
from harmonica_rt.decoding.guards.verdict import GridFindings, Verdict
from harmonica_rt.decoding.pose.likelihood import (
    PoseTemplates,
    Recent,
    make_pose_templates,
    make_recent,
    weigh_spikes,
)
from harmonica_rt.decoding.pose.steering import Steering, anchored
from harmonica_rt.decoding.stages.bandpass import Bandpass, BandpassState, band_pass, frame_from
from harmonica_rt.decoding.stages.collection import Collector, CollectorState, collect
from harmonica_rt.decoding.stages.frame_buffer import Frames, make_frame_buffer, write_frames
from harmonica_rt.decoding.stages.separation import Separator, Stages, carry_over, separate
from harmonica_rt.kernels.box import Box, boxed
from harmonica_rt.kernels.compiled import compiled, compiled_step
from harmonica_rt.model import Grid, Model
from harmonica_rt.outputs.drive import Drive
from harmonica_rt.protocol import PASSING_S, SENDING_STATES
from harmonica_rt.spikes import NO_SPIKES, Spikes

RINGING_S = 0.02  # of the band-pass, after a start
WINDOW_S = 0.25  # of the scale; any unit that is firing has a spike in that time
LEAST_MEASURED_S = 0.005  # enough to tell the input's unit, and over before the first spike is due
HIGH_EFFORT = 1.35  # times the calibration's amplitude


class GridState(NamedTuple):
    """All that the compiled code reads and writes. Its arrays are shared with the objects that made them."""

    bandpass: BandpassState
    screen: ScreenState
    stages: Stages
    health: HealthState
    extremes: Floats
    gain_history: Doubles
    collector: CollectorState
    frame_buffer: Frames
    pose_templates: PoseTemplates
    recent: Recent
    steering: Steering


class PreparedFilters(NamedTuple):
    separator: Separator
    state: Box[GridState]


class Activity(NamedTuple):
    rates_hz: list[float]  # 0 for a unit whose spikes are not sent as reliable
    drive: float | None  # None where that holds for all


class GridDecoder:
    """`steering` is shared by all grids, and gets what this one's spikes say of the pose."""

    def __init__(
        self, grid: Grid, model: Model, steering: Steering, scale: float | None, buffer_frames: int
    ) -> None:
        self.name = grid.name
        self._ids = tuple(unit.id for unit in grid.units)
        self._axes = model.axes
        self._frame_s = model.decimation / model.rate_hz
        history_frames = grid.lags[-1] + grid.peel_delay_frames
        reach_frames = max(
            unit.output.detector.confirm_frames + max(unit.lead_frames, history_frames) for unit in grid.units
        )

        self._bandpass = Bandpass(grid.sos, model.decimation, grid.channels)
        self._collector = Collector(grid.units, model.decimation, model.rate_hz)
        self._drive = Drive(grid, model)
        self._steering, self._recent = steering, make_recent(grid)
        self.frame_buffer = make_frame_buffer(buffer_frames, grid, len(model.axes))

        self.screen = Screen(grid, self._frame_s, settle_s=RINGING_S + reach_frames * self._frame_s)
        self.scale = Scale(scale)
        self.health = Health(grid.units, self._frame_s)
        self._disturbance = Disturbance()
        self._extremes = no_extremes(len(grid.units))
        self._gain_history = no_history()
        self._by_effort = np.zeros(len(grid.units), np.bool_)  # whether each is aside since a high effort
        self._aside_ids: tuple[int, ...] = ()
        self._withheld_for = ""  # the last window's reason to withhold spikes
        self._window_s = WINDOW_S
        self.invalid_samples, self._valid_s = 0, math.inf
        self._is_resuming = False

        self._separator, self._state = self.prepare(grid)
        self._rescale()
        _review(self._state, 0.0, 0.0)  # which loads its compiled code

    def push(
        self, emg: Floats, places: Floats, first_sample: int, is_running: bool, is_angle_valid: bool
    ) -> tuple[Spikes, Floats]:
        """The spikes and the sources of at most MAX_FRAMES frames."""
        sources, count, changed, invalid = _decode_block(
            self._state, emg, places, first_sample, bool(self._withheld_for), is_angle_valid
        )
        if changed:
            self._disturbance.follow(self.screen.reason)
        if invalid:
            self._valid_s = 0.0
            self.invalid_samples += invalid
        return self._collector.spikes(count, is_running) if count else NO_SPIKES, sources

    def restart(self) -> None:
        """The input may now be another amplifier's, so its scale is judged at the next review."""
        self._bandpass.restart()
        self._separator.restart()
        self.screen.restart()
        self._window_s = WINDOW_S
        self._is_resuming = False

    def review(self, elapsed_s: float) -> None:
        """Let the guards judge what came since the last review."""
        self._valid_s += elapsed_s
        self._window_s += elapsed_s
        if self._window_s >= WINDOW_S and self.screen.loudness.measured_s > LEAST_MEASURED_S:
            self._review_window()
        frames = 0.0 if self._withheld_for else elapsed_s / self._frame_s
        has_health_changed, has_gain_stepped = _review(self._state, frames, elapsed_s)
        if has_health_changed:
            self._follow_health()
        if has_gain_stepped and not self._withheld_for and self.scale.suspect(self.screen.loudness):
            close_window(self._extremes)
            self._withheld_for, self._window_s = "scale", 0.0
        self._is_resuming = (
            bool(self.screen.reason) and not self._withheld_for and self.screen.settles_within(elapsed_s)
        )

    def activity(self, sample: int, verdict: Verdict) -> Activity:
        is_sending = verdict.state in SENDING_STATES
        counted = np.array([is_sending and unit not in verdict.set_aside for unit in self._ids])
        rates_hz = self._collector.rates_hz(sample) * counted
        return Activity(rates_hz.tolist(), self._drive.of(rates_hz, counted))

    def prepare(self, grid: Grid) -> PreparedFilters:
        """The slow part of changing filters, for another thread."""
        separator = Separator(grid, self._axes, grid.units)
        pose_templates = make_pose_templates(grid, self._axes, self._steering.tracker.poses)
        self.curvatures = pose_templates.curvatures
        state = GridState(
            bandpass=self._bandpass.state,
            screen=self.screen.following(grid),
            stages=separator.state,
            health=self.health.state,
            extremes=self._extremes,
            gain_history=self._gain_history,
            collector=self._collector.state,
            frame_buffer=self.frame_buffer,
            pose_templates=pose_templates,
            recent=self._recent,
            steering=self._steering,
        )
        return PreparedFilters(separator, boxed(state))

    def install(self, prepared: PreparedFilters) -> None:
        carry_over(self._separator.state, prepared.separator.state)
        self._separator, self._state = prepared

    @property
    def withheld(self) -> str:
        """Why no spikes are given, or "". Another scale upsets the channel check, so it goes first."""
        reason = self.screen.reason
        return "scale" if self.scale.in_doubt and reason == "channels" else reason or self._withheld_for

    @property
    def findings(self) -> GridFindings:
        return GridFindings(
            name=self.name,
            units=self._ids,
            withheld=self.withheld,
            is_resuming=self._is_resuming,
            failed_channels=tuple(self.screen.failed_channels),
            has_invalid=self._valid_s <= PASSING_S,
            aside=self._aside_ids,
            by_effort=int(np.count_nonzero(self._by_effort)),
        )

    def _review_window(self) -> None:
        window, loudness = close_window(self._extremes), self.screen.loudness
        old_factor, was_disturbed = self.scale.factor, self._withheld_for == "channels"
        self._window_s = 0.0
        self.scale.review(window, loudness)
        is_disturbed = self._disturbance.review(window, loudness, self.screen.reason, was_disturbed)
        self._withheld_for = "scale" if self.scale.in_doubt else "channels" if is_disturbed else ""
        if old_factor != self.scale.factor:
            self._rescale()

    def _rescale(self) -> None:
        self.screen.set_gain(self.scale.factor)
        self._withheld_for = "scale" if self.scale.in_doubt else ""
        self._gain_history[:] = no_history()
        self.health.forget()
        self._follow_health()
        self.restart()

    def _follow_health(self) -> None:
        aside, was_aside = self.health.aside, self._collector.state.aside
        self._by_effort[aside & ~was_aside] = self.screen.loudness.signal > HIGH_EFFORT
        self._by_effort &= aside
        was_aside[:] = aside
        self._aside_ids = tuple(compress(self._ids, aside))


@compiled
def _decode_block(
    box: Box[GridState],
    emg: Floats,
    places: Floats,
    first_sample: int,
    is_withheld: bool,
    is_angle_valid: bool,
) -> tuple[Floats, int, bool, int]:
    """The sources, the number of spikes, whether the screen's findings changed, and the invalid samples."""
    state = box.content
    frames = band_pass(state.bandpass, emg, first_sample)
    components, clean, changed = screen(state.screen, frames, places)
    if is_withheld:
        clean.fill(False)
    sources, scores, _, first_sources = separate(state.stages, components, places)
    follow_extremes(state.extremes, sources)

    log_likelihood, pose = state.steering.tracker.log_likelihood, state.steering.statuses[0]
    weigh_spikes(state.pose_templates, state.recent, components, first_sources, clean, log_likelihood)
    if len(clean) and clean[-1]:
        pose["power"] = max(pose["power"], state.screen.statuses[0]["power"])

    may_learn = is_angle_valid and not pose["in_doubt"] and not count_failed(state.screen.check)
    block = Frames(frames, components, anchored(state.steering, places), clean)
    write_frames(state.frame_buffer, block, may_learn, frame_from(first_sample, state.bandpass.decimation))

    reliable: Flags = np.zeros(scores.shape, np.bool_)
    judge_spikes(state.health, sources, scores, clean, reliable)
    if pose["in_doubt"]:
        reliable.fill(False)
    count = collect(state.collector, scores, clean, reliable, first_sample)
    return sources, count, changed, _count_invalid(emg, state.bandpass.channels)


@compiled
def _review(box: Box[GridState], frames: float, elapsed_s: float) -> tuple[bool, bool]:
    """Whether a unit was set aside or taken back, and whether the gain seems to have stepped."""
    state = box.content
    floor, power = take_floor_and_power(state.screen)
    has_changed = review_health(state.health, state.screen.statuses[0]["power"], frames, elapsed_s)
    return has_changed, has_stepped(state.gain_history, floor, power)


@compiled_step
def _count_invalid(emg: Floats, channels: NDArray[np.uint64]) -> int:
    rows = 0
    for t in range(len(emg)):
        invalid = 0
        for c in range(len(channels)):
            invalid += not abs(emg[t, channels[c]]) < np.inf
        rows += invalid > 0
    return rows
