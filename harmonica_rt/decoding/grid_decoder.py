"""The stages and the guards of one grid, in order."""

import math

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Flags, Floats
from harmonica_rt.decoding.drive import Drive
from harmonica_rt.decoding.guards.channel_check import count_failed
from harmonica_rt.decoding.guards.disturbance import Disturbance
from harmonica_rt.decoding.guards.extremes import close_window, follow_extremes, no_extremes
from harmonica_rt.decoding.guards.gain_step import has_stepped, no_history
from harmonica_rt.decoding.guards.health import Health, HealthState, judge_spikes, review_health
from harmonica_rt.decoding.guards.scale import Scale
from harmonica_rt.decoding.guards.screen import Screen, ScreenState, screen, take_stretch
from harmonica_rt.decoding.guards.verdict import GridFindings, Verdict
from harmonica_rt.decoding.pose.likelihood import Recent, Witnesses, make_recent, make_witnesses, weigh_spikes
from harmonica_rt.decoding.pose.steering import Steering, anchored
from harmonica_rt.decoding.stages.bandpass import Bandpass, BandpassState, band_pass, frame_from
from harmonica_rt.decoding.stages.collection import Collector, CollectorState, collect
from harmonica_rt.decoding.stages.journal import Stretch, make_journal, turn_page, write_journal
from harmonica_rt.decoding.stages.separation import Separator, Stages, carry_over, separate
from harmonica_rt.kernels.box import Box, boxed
from harmonica_rt.kernels.compiled import compiled, compiled_step
from harmonica_rt.model import Grid, Model
from harmonica_rt.protocol import PASSING_S, SENDING_STATES
from harmonica_rt.spikes import NO_SPIKES, Spikes

RINGING_S = 0.02  # of the band-pass, after a start
WINDOW_S = 0.25  # of the scale; any unit that is firing has a spike in that time
LEAST_MEASURED_S = 0.005  # enough to tell the input's unit, and over before the first spike is due
HIGH_EFFORT = 1.35  # times the calibration's amplitude

Witnessing = tuple[Witnesses, Recent, Steering]
States = tuple[
    BandpassState, ScreenState, Stages, HealthState, Floats, Doubles, CollectorState, Stretch, Witnessing
]
Prepared = tuple[Separator, Box[States]]


class GridDecoder:
    """`steering` is shared by all grids, and gets what this one's spikes say of the pose."""

    def __init__(
        self, grid: Grid, model: Model, steering: Steering, scale: float | None, journal_frames: int
    ) -> None:
        self._frame_s = frame_s = model.decimation / model.rate_hz
        memory = grid.lags[-1] + grid.peel_delay_frames
        reach = max(
            unit.detector.confirm_frames + max(unit.detector.lead_frames, memory) for unit in grid.units
        )
        self.scale, self.health = Scale(scale), Health(grid.units, frame_s)
        self.screen = Screen(grid, frame_s, settle_s=RINGING_S + reach * frame_s)
        self.collector = Collector(grid.units, model.decimation, model.rate_hz)
        self._drive = Drive(grid, model)
        self.invalid_samples, self._disturbance = 0, Disturbance()
        self._steering, self._recent = steering, make_recent(grid)
        self.name, self._ids = grid.name, np.array([unit.id for unit in grid.units])
        self._by_effort = np.zeros(len(grid.units), np.bool_)  # whether each was set aside at a high effort
        self._objection = ""  # the last window's reason to withhold spikes
        self._window_s, self._valid_s, self._has_news = WINDOW_S, math.inf, True
        self._bandpass = Bandpass(grid.sos, model.decimation, grid.channels)
        self._axes, self._extremes, self._loudnesses = model.axes, no_extremes(len(grid.units)), no_history()
        self._journal = make_journal(
            journal_frames, len(grid.channels), grid.spatial.shape[1], len(model.axes)
        )
        self._separator, self._states = self.prepare(grid)
        self._rescale()
        _review(self._states, 0.0, 0.0)  # which loads its compiled code

    def push(
        self, emg: Floats, places: Floats, first_sample: int, is_running: bool, is_angle_sound: bool
    ) -> tuple[Spikes, Floats]:
        """The spikes and the sources of at most MAX_FRAMES frames."""
        sources, count, changed, invalid = _decode_block(
            self._states, emg, places, first_sample, bool(self._objection), is_angle_sound
        )
        if changed:
            self._disturbance.follow(self.screen.reason)
            self._has_news = True
        if invalid:
            self._has_news |= self._valid_s > PASSING_S
            self._valid_s, self.invalid_samples = 0.0, self.invalid_samples + invalid
        return self.collector.spikes(count, is_running) if count else NO_SPIKES, sources

    def restart(self) -> None:
        self._bandpass.restart()
        self._separator.restart()
        self.screen.restart()

    def review(self, elapsed_s: float) -> bool:
        """Judge what came since the last review. Returns whether the findings may have changed."""
        self._has_news |= self._valid_s <= PASSING_S < self._valid_s + elapsed_s
        self._valid_s += elapsed_s
        self._window_s += elapsed_s
        if self._window_s >= WINDOW_S and self.screen.loudness.measured_s > LEAST_MEASURED_S:
            self._review_window()
        moved, stepped = _review(
            self._states, 0.0 if self._objection else elapsed_s / self._frame_s, elapsed_s
        )
        if moved:
            self._follow_health()
        if stepped and not self._objection and self.scale.suspect(self.screen.loudness):
            close_window(self._extremes)
            self._objection, self._window_s, self._has_news = "scale", 0.0, True
        has_news, self._has_news = self._has_news, False
        return has_news

    def drive(self, sample: int, verdict: Verdict) -> float | None:
        """None while the grid gives no spikes to tell it by."""
        if verdict.state not in SENDING_STATES:
            return None
        sound = np.array([unit not in verdict.set_aside for unit in self._ids.tolist()])
        return self._drive.of(self.collector.rates_hz(sample), sound)

    def turn_page(self, page: int) -> Stretch:
        return turn_page(self._journal, page)

    def prepare(self, grid: Grid) -> Prepared:
        """The slow part of changing filters, for another thread."""
        separator, screen_state = Separator(grid, self._axes), self.screen.following(grid)
        witnesses = make_witnesses(grid, self._axes, self._steering.tracker.poses)
        self.curvatures = witnesses.curvatures
        return separator, boxed((
            self._bandpass.state, screen_state, separator.state, self.health.state, self._extremes,
            self._loudnesses, self.collector.state, self._journal, (witnesses, self._recent, self._steering),
        ))  # fmt: skip

    def install(self, prepared: Prepared) -> None:
        carry_over(self._separator.state, prepared[0].state)
        self._separator, self._states = prepared

    def hasten(self) -> None:
        """The input may be another's, so judge its scale at the next review."""
        self._window_s = WINDOW_S

    @property
    def withheld(self) -> str:
        """Why no spikes are given, or "". Another scale upsets the channel check, so it goes first."""
        reason = self.screen.reason
        return "scale" if self.scale.in_doubt and reason == "channels" else reason or self._objection

    @property
    def findings(self) -> GridFindings:
        aside = self.health.aside
        return GridFindings(
            self.name,
            tuple(self._ids.tolist()),
            self.withheld,
            tuple(self.screen.failed_channels),
            self._valid_s <= PASSING_S,
            tuple(self._ids[aside].tolist()),
            int(np.count_nonzero(self._by_effort & aside)),
        )

    def _review_window(self) -> None:
        window, loudness = close_window(self._extremes), self.screen.loudness
        factor, objection, self._window_s = self.scale.factor, self._objection, 0.0
        self.scale.review(window, loudness)
        is_disturbed = self._disturbance.review(window, loudness, self.screen.reason, objection == "channels")
        self._objection = "scale" if self.scale.in_doubt else "channels" if is_disturbed else ""
        self._has_news |= objection != self._objection
        if factor != self.scale.factor:
            self._rescale()

    def _rescale(self) -> None:
        self.screen.set_gain(self.scale.factor)
        self._objection = "scale" if self.scale.in_doubt else ""
        self._loudnesses[:] = no_history()
        self.health.forget()
        self._follow_health()
        self.restart()
        self.hasten()

    def _follow_health(self) -> None:
        aside, was_aside = self.health.aside, self.collector.state.aside
        self._by_effort[aside & ~was_aside] = self.screen.loudness.signal > HIGH_EFFORT
        was_aside[:], self._has_news = aside, True


@compiled
def _decode_block(
    states: Box[States],
    emg: Floats,
    places: Floats,
    first_sample: int,
    is_withheld: bool,
    is_angle_sound: bool,
) -> tuple[Floats, int, bool, int]:
    """The sources, the number of spikes, whether the screen's findings changed, and the invalid samples."""
    bandpass_state, screen_state, stages, health, extremes, _, collector, journal, witnessing = states.content
    witnesses, recent, steering = witnessing
    frames = band_pass(bandpass_state, emg, first_sample)
    components, clean, changed = screen(screen_state, frames, places)
    sources, scores, _, first_sources = separate(stages, components, places)
    follow_extremes(extremes, sources)
    sound: Flags = np.zeros(scores.shape, np.bool_)
    for t in range(len(clean) if is_withheld else 0):
        clean[t] = False
    weigh_spikes(witnesses, recent, components, first_sources, clean, steering.tracker.log_likelihood)
    pose = steering.statuses[0]
    if len(clean) and clean[-1]:
        pose["power"] = max(pose["power"], screen_state.statuses[0]["power"])
    is_fit = is_angle_sound and not pose["in_doubt"] and not count_failed(screen_state.check)
    write_journal(
        journal,
        Stretch(frames, components, anchored(steering, places), clean),
        is_fit,
        frame_from(first_sample, bandpass_state.decimation),
    )
    judge_spikes(health, sources, scores, clean, sound)
    if pose["in_doubt"]:
        sound.fill(False)
    count = collect(collector, scores, clean, sound, first_sample)
    return sources, count, changed, _count_invalid(emg, bandpass_state.channels)


@compiled
def _review(states: Box[States], frames: float, elapsed_s: float) -> tuple[bool, bool]:
    """Whether a unit was set aside or taken back, and whether the gain seems to have stepped."""
    _, screen_state, _, health, _, loudnesses, _, _, _ = states.content
    floor, power = take_stretch(screen_state)
    moved = review_health(health, screen_state.statuses[0]["power"], frames, elapsed_s)
    return moved, has_stepped(loudnesses, floor, power)


@compiled_step
def _count_invalid(emg: Floats, channels: NDArray[np.uint64]) -> int:
    rows = 0
    for t in range(len(emg)):
        invalid = 0
        for c in range(len(channels)):
            invalid += not abs(emg[t, channels[c]]) < np.inf
        rows += invalid > 0
    return rows
