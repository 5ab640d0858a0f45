"""The causal band-pass and resampling to frames, shared by calibration and the live path."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Doubles, Floats, Ints
from harmonica_rt.decoding.conditioning.clipping import Rails, follow_rails, no_rails
from harmonica_rt.decoding.conditioning.repeats import Repeats, is_repeated, no_repeats
from harmonica_rt.kernels.biquad import apply_section
from harmonica_rt.kernels.compiled import compiled, compiled_step
from harmonica_rt.model_parts.frames import upsampling_of

FLAT_FRAMES = 32  # a live electrode never holds one value for this long
FROZEN_SAMPLES = 2  # nor do all electrodes repeat theirs this often
FINEST_STEP = np.float32(2**-36)  # of an offset
NUDGE = 1e-20  # keeps a live channel that returns to its first value from reading exactly 0
NOTCH_CATCH_FRAMES = 5.0  # a notch's time constant at a start; it then grows by half of the time since
SPARE_NOTCHES, NEW_NOTCH_FRAMES = 8, 330.0  # for hum that starts later; that time constant is 2 Hz wide
NEW_NOTCH_AGE_FRAMES = 100  # it catches the hum from there on, which hardly bends a MUAP


class Raw(NamedTuple):
    """By channel."""

    now: Floats
    before: Floats
    repeats: Floats  # for how many samples it has been the same
    offset: Floats


class BandpassState(NamedTuple):
    channels: NDArray[np.uint64]  # unsigned, so that indexing needs no test for negatives
    sos: Doubles  # with rows to spare
    sections: Ints  # (1,): how many are in use
    decimation: float
    upsampling: int
    memory: Doubles  # (sections, 2, channels)
    raw: Raw
    age: Ints  # (1,): in steps of the filter, since all channels started afresh
    rails: Rails
    repeats: Repeats


class Bandpass:
    """Filters chosen columns, and gives a frame every `decimation` samples.

    Where that is a fraction, each sample is repeated, and the filter runs at that many times the rate.

    An output of exactly 0 means that the channel has no signal: it is flat, repeated or not finite. It
    then starts afresh from its next value, so neither an offset nor a NaN leaves anything behind.
    After all channels have started afresh, notches begin wide and narrow down, so that hum is gone within
    two cycles.
    """

    def __init__(self, sos: Doubles, decimation: float, channels: Ints) -> None:
        self.state = BandpassState(
            channels.astype(np.uint64),
            np.vstack([sos, np.zeros((SPARE_NOTCHES, 6))]),
            np.array([len(sos)], np.int64),
            float(decimation),
            upsampling_of(decimation),
            np.zeros((len(sos) + SPARE_NOTCHES, 2, len(channels))),
            Raw(*np.empty((4, len(channels)), np.float32)),
            np.zeros(1, np.int64),
            no_rails(len(channels)),
            no_repeats(len(channels), decimation),
        )
        self.restart()

    def follow_on(self, old: "Bandpass") -> None:
        """With the same filter. Each has its own offsets, so two would round differently for ever."""
        new, before = self.state, old.state
        if np.array_equal(new.sos, before.sos) and np.array_equal(new.channels, before.channels):
            new.memory[:], new.raw.offset[:] = before.memory, before.raw.offset

    def restart(self) -> None:
        raw = self.state.raw
        raw.before[:], raw.offset[:], raw.repeats[:] = np.nan, np.nan, 0

    def add_notch(self, cycles_per_frame: float) -> None:
        state = self.state
        steps_per_frame = round(state.decimation * state.upsampling)
        middle = -2 * math.cos(2 * math.pi * cycles_per_frame / steps_per_frame)
        radius = 1 - 1 / (NEW_NOTCH_FRAMES * steps_per_frame)
        state.sos[state.sections[0]] = radius, radius * middle, radius, 1, radius * middle, radius**2
        state.sections[0] += 1
        state.age[0] = min(state.age[0], NEW_NOTCH_AGE_FRAMES * steps_per_frame)

    def push(self, emg: Floats, first_sample: int) -> Floats:
        return band_pass(self.state, emg, first_sample)


@compiled
def band_pass(bandpass: BandpassState, emg: Floats, first_sample: int) -> Floats:
    """(samples, all channels) in, (frames, chosen channels) out."""
    channels, sos, sections, decimation, upsampling, state, raw, age, rails, repeats = bandpass
    steps_per_frame, flat_samples = round(decimation * upsampling), np.float32(FLAT_FRAMES * decimation)
    first_frame = frame_from(first_sample, decimation)
    count = frame_from(first_sample + len(emg), decimation) - first_frame
    frames = np.empty((count, len(channels)), np.float32)
    admitted, x = np.empty(len(channels)), np.empty(len(channels))
    frame, next_frame_step = 0, first_frame * steps_per_frame - first_sample * upsampling
    for t in range(len(emg)):
        for c in range(len(x)):
            raw.now[c] = emg[t, channels[c]]
        is_frame, is_old = next_frame_step < (t + 1) * upsampling, is_repeated(repeats, raw.now)
        has_signal = _admit(admitted, raw, state, flat_samples, is_frame, is_old)
        follow_rails(rails, raw.now, raw.repeats)
        for step in range(t * upsampling, (t + 1) * upsampling):
            age[0] = age[0] + 1 if has_signal else 0
            notch_radius = 1 - 1 / (NOTCH_CATCH_FRAMES * steps_per_frame + age[0] / 2)
            for c in range(len(x)):
                x[c] = admitted[c]
            for section in range(sections[0]):
                apply_section(x, sos[section], state[section], notch_radius)
            if step == next_frame_step:
                for c in range(len(x)):
                    frames[frame, c] = x[c]
                frame += 1
                next_frame_step += steps_per_frame
    return frames


@compiled_step
def count_invalid(bandpass: BandpassState, emg: Floats) -> int:
    """The samples with NaN or infinity on one of its channels."""
    rows = 0
    for t in range(len(emg)):
        invalid = 0
        for c in range(len(bandpass.channels)):
            invalid += not abs(emg[t, bandpass.channels[c]]) < np.inf
        rows += invalid > 0
    return rows


@compiled_step
def frame_from(sample: int, decimation: float) -> int:
    """The first frame that lies at this sample or after it."""
    return math.ceil(sample / decimation)


@compiled_step
def _admit(
    x: Doubles, raw: Raw, state: Doubles, flat_samples: np.float32, is_frame: bool, is_old: bool
) -> bool:
    """Put the newest values less their offsets in `x`, and restart the channels that have no signal.

    Returns whether any has one.
    """
    now, before, repeats, offset = raw
    stuck = absent = 0
    for c in range(len(x)):
        # An offset that was taken from a corrupt sample rounds the signal away, which leaves it flat too.
        is_same = (now[c] == before[c]) | (abs(now[c] - before[c]) < FINEST_STEP * abs(offset[c]))
        run = (repeats[c] + np.float32(1)) * np.float32(is_same)
        repeats[c], before[c] = run, now[c]
        stuck += run >= np.float32(FROZEN_SAMPLES)
    stuck = len(x) if is_old else stuck
    for c in range(len(x)):
        value = np.float64(now[c]) - offset[c] + NUDGE
        x[c] = value
        absent += (repeats[c] >= flat_samples) | (value - value != 0)
    if absent or stuck == len(x):
        for c in range(len(x)):
            if stuck == len(x) or repeats[c] >= flat_samples or not np.isfinite(x[c]):
                # It stays absent until a frame has shown that, or decimation could hide a short gap.
                offset[c], x[c] = now[c] if is_frame else np.nan, 0.0
                for section in range(len(state)):
                    state[section, 0, c], state[section, 1, c] = 0.0, 0.0
    return max(absent, stuck) < len(x)
