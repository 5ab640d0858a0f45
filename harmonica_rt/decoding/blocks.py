"""The compiled path of one grid: its stages and guards in order, for a block of frames."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Flags, Floats
from harmonica_rt.decoding.guards.artefacts import VETO, doubt_misfits
from harmonica_rt.decoding.guards.channel_check import has_suspect
from harmonica_rt.decoding.guards.health import HealthState, judge_spikes, review_health
from harmonica_rt.decoding.guards.pulses import follow_extremes
from harmonica_rt.decoding.guards.screen import NOISY_S, ScreenState, screen
from harmonica_rt.decoding.pose.likelihood import PoseTemplates, Recent, weigh_spikes
from harmonica_rt.decoding.pose.steering import Steering, anchored
from harmonica_rt.decoding.stages.bandpass import BandpassState, band_pass, frame_from
from harmonica_rt.decoding.stages.bank import HELD_FRAMES
from harmonica_rt.decoding.stages.collection import (
    CollectorState,
    collect,
    place_sources,
    take_over,
    take_sources,
    take_spikes,
)
from harmonica_rt.decoding.stages.effort import Gauge, choose_level, follow_effort
from harmonica_rt.decoding.stages.frame_buffer import Frames, write_frames
from harmonica_rt.decoding.stages.hum import note_components
from harmonica_rt.decoding.stages.separation import Stages, later_passes, separate
from harmonica_rt.kernels.box import Box
from harmonica_rt.kernels.compiled import (
    add_product,
    compiled,
    compiled_inline,
    compiled_inner,
    compiled_step,
)
from harmonica_rt.outputs.muscle import Meter, measure_block, note_frames
from harmonica_rt.outputs.placement import Placement, follow_placement
from harmonica_rt.outputs.reader import Measures

CATCH_UP_FRAMES = 96  # enough to fill the filters' windows with a residual that is peeled
# Even a unit that is set aside tells the effort. The outputs trust it wholly from the second health on.
TRUSTED_HEALTHS = (0.3, 0.7)
UNCONFIRMED_POWER = np.float32(1.5)  # an unconfirmed scale counts as an artefact of this power


class LevelState(NamedTuple):
    number: int
    power: float  # as a share of the top level's
    spatial: Floats  # none at the top level, whose components the screen gives
    stages: Stages
    health: HealthState
    extremes: Floats
    collector: CollectorState
    pose_templates: PoseTemplates
    recent: Recent


class GridState(NamedTuple):
    """All that the compiled code reads and writes. Its arrays are shared with the objects that made them."""

    bandpass: BandpassState
    screen: ScreenState
    gauge: Gauge
    hum_window: Floats
    meter: Meter
    placement: Placement
    measures: Measures
    past: Frames  # for the next level to catch up on
    learnt: Frames  # for the learner
    steering: Steering
    level: LevelState  # the one in use


@compiled
def decode_block(
    box: Box[GridState],
    emg: Floats,
    places: Floats,
    first_sample: int,
    is_withheld: bool,
    is_scale_sure: bool,
    is_angle_valid: bool,
) -> tuple[Floats, int, bool, int]:
    """The sources, the number of spikes, whether the screen's findings changed, and the invalid samples."""
    state, level = box.content, box.content.level
    frames = band_pass(state.bandpass, emg, first_sample)
    components, clean, heard, artefacts, changed = screen(state.screen, frames, places)
    first_frame, pose = frame_from(first_sample, state.bandpass.decimation), state.steering.statuses[0]
    note_components(state.hum_window, components, first_frame)
    if is_withheld:
        clean[:] = heard[:] = 0
    note_frames(state.meter, heard, first_frame)
    screened = state.screen.statuses[0]
    for is_clean in clean:
        screened["clean_frames"] = screened["clean_frames"] + 1 if is_clean else 0
    calm = clean.copy()
    follow_effort(state.gauge, components, places, calm)
    if len(level.spatial):
        components = _components(frames, level.spatial)
    sources, scores, reliable, first_sources = _read(state, components, places, calm, calm)
    powers = artefacts if is_scale_sure else np.maximum(artefacts, UNCONFIRMED_POWER)
    doubt_misfits(state.screen.patterns, sources, scores, powers, reliable, later_passes(level.stages))
    follow_extremes(level.extremes, first_sources, artefacts <= VETO)

    if len(clean) and clean[-1]:
        pose["power"] = max(pose["power"], state.screen.statuses[0]["power"] / level.power)
    write_frames(state.past, first_frame, frames, places, clean, level.number)
    if not is_angle_valid or pose["in_doubt"] or state.screen.check.failed.any():
        calm.fill(False)
    write_frames(state.learnt, first_frame, frames, anchored(state.steering, places), calm, level.number)

    count = collect(level.collector, scores, clean, reliable, first_sample)
    place_sources(level.collector, sources, first_frame, first_frame)
    all_sources = take_sources(level.collector, first_frame, len(frames))
    return all_sources, count, changed, _count_invalid(emg, state.bandpass.channels)


@compiled
def catch_up(box: Box[GridState], next_frame: int) -> None:
    """A level that has just been restarted reads the latest frames, as if it had been in use."""
    state, level, past = box.content, box.content.level, box.content.past
    spatial = level.spatial if len(level.spatial) else state.screen.check.projection.spatial
    never = np.zeros(HELD_FRAMES, np.bool_)
    for first in range(next_frame - len(past.usable), next_frame, HELD_FRAMES):
        rows = slice(first % len(past.usable), first % len(past.usable) + HELD_FRAMES)
        clean = past.usable[rows] if first + HELD_FRAMES == next_frame else never
        components = _components(past.channels[rows], spatial)
        sources, scores, reliable, _ = _read(state, components, past.places[rows], clean, never)
        place_sources(level.collector, sources, first, next_frame)
        take_over(level.collector, scores, clean, reliable, first)


@compiled
def review_block(box: Box[GridState], frames: float, elapsed_s: float, may_fall: bool) -> tuple[bool, int]:
    """Measures the block for the outputs. Gives whether a unit was set aside or taken back, and the level."""
    state, level, check = box.content, box.content.level, box.content.screen.check
    has_changed = review_health(
        level.health, state.screen.statuses[0]["power"] / level.power, frames, elapsed_s
    )
    trusts, (least, full) = np.zeros(len(level.health.units), np.float32), TRUSTED_HEALTHS
    measure_block(state.meter, state.measures.powers)
    is_whole = state.screen.statuses[0]["clean_frames"] >= 2 * HELD_FRAMES
    is_doubted = state.steering.statuses[0]["in_doubt"] or state.screen.statuses[0]["noisy_s"] > NOISY_S
    is_doubted |= has_suspect(
        check, max(state.screen.statuses[0]["noise"], state.screen.statuses[0]["power"])
    )
    is_doubted |= state.meter.statuses[0]["interfered_share"] > 0.3
    for u in range(len(trusts) if is_whole and not is_doubted else 0):
        health = 1 / (1 + math.exp(-level.health.units[u]["log_odds"]))
        trusts[u] = min(max((health - least) / (full - least), 0.0), 1.0)
    trusted_spikes = take_spikes(level.collector, trusts, check.repair.size[0] > 0, state.measures)
    follow_placement(state.placement, state.measures.powers, trusted_spikes, elapsed_s)
    return has_changed, choose_level(state.gauge, elapsed_s, may_fall)


@compiled_inline
def _read(
    state: GridState, components: Floats, places: Floats, judged: Flags, telling: Flags
) -> tuple[Floats, Floats, Flags, Floats]:
    """Sources, scores, the reliable spikes, and the first bank's sources, which no peel-off has touched.

    Health learns from the frames that are `judged`, and the pose from those that are `telling`.
    """
    level, log_likelihood = state.level, state.steering.tracker.log_likelihood
    sources, scores, _, first_sources = separate(level.stages, components, places)
    weigh_spikes(level.pose_templates, level.recent, components, first_sources, telling, log_likelihood)
    reliable: Flags = np.zeros(scores.shape, np.bool_)
    judge_spikes(level.health, sources, scores, judged, reliable)
    if state.steering.statuses[0]["in_doubt"]:
        reliable.fill(False)
    return sources, scores, reliable, first_sources


@compiled_inner
def _components(frames: Floats, spatial: Floats) -> Floats:
    components = np.zeros((len(frames), spatial.shape[1]), np.float32)
    add_product(components, frames, spatial)
    return components


@compiled_step
def _count_invalid(emg: Floats, channels: NDArray[np.uint64]) -> int:
    rows = 0
    for t in range(len(emg)):
        invalid = 0
        for c in range(len(channels)):
            invalid += not abs(emg[t, channels[c]]) < np.inf
        rows += invalid > 0
    return rows
