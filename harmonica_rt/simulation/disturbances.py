"""What goes wrong in a lab. Each function gives a disturbed copy of any recording, so they compose.

A `size` is a multiple of the recording's usual amplitude, whatever its unit. A fault lasts from `start_s`
to `end_s`, or to the end.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.recording import Recording

_ARTEFACT_SIZE = 20.0
_SATURATION_SIZE = 10.0


def add_offsets(recording: Recording, size: float = 20.0) -> Recording:
    """A constant of its own on each electrode."""
    return replace(recording, emg=recording.emg + _per_channel(recording, size, np.random.default_rng(0)))


def add_hum(recording: Recording, mains_hz: float = 50.0, size: float = 0.5) -> Recording:
    """The mains and its third harmonic, in phase on all electrodes but unequal in strength."""
    phase = 2 * np.pi * mains_hz * np.arange(len(recording.emg)) / recording.rate_hz
    hum = (np.sin(phase) + 0.2 * np.sin(3 * phase)).astype(np.float32)
    pick_up = np.random.default_rng(0).uniform(0.5, 1.5, len(recording.emg.T)).astype(np.float32)
    return replace(recording, emg=recording.emg + np.outer(hum, size * _amplitude(recording) * pick_up))


def add_artefacts(recording: Recording, times_s: Sequence[float]) -> Recording:
    """A tug on the cable at each time: an oscillation at 8 Hz that decays in a few tenths of a second."""
    emg = recording.emg.copy()
    rng = np.random.default_rng(0)
    for time_s in times_s:
        part = emg[_span(recording, time_s, time_s + 0.6)]
        since_s = np.arange(len(part)) / recording.rate_hz
        swing = np.sin(2 * np.pi * 8 * since_s) * np.exp(-since_s / 0.07)
        part += np.outer(swing, _per_channel(recording, _ARTEFACT_SIZE, rng))
    return replace(recording, emg=emg)


def add_heartbeat(recording: Recording, size: float = 6.0, beats_per_s: float = 1.2) -> Recording:
    """A QRS complex and a T wave, nearly alike on all electrodes, whose pattern turns a little."""
    since_s = _since_last_s(recording, beats_per_s) - 0.05

    def bump(at_s: float, width_s: float) -> Doubles:
        return np.asarray(np.exp(-0.5 * ((since_s - at_s) / width_s) ** 2))

    main = bump(0, 0.009) - 0.2 * bump(-0.02, 0.005) - 0.3 * bump(0.022, 0.008) + 0.2 * bump(0.22, 0.035)
    slope = np.linspace(-0.1, 0.1, recording.emg.shape[1])
    beats = np.outer(main, 1 + slope) + np.outer(bump(-0.01, 0.008) - bump(0.01, 0.008), np.roll(slope, 5))
    return _plus(recording, size * beats)


def add_stimuli(recording: Recording, size: float = 10.0, pulses_per_s: float = 3.0) -> Recording:
    """A stimulator's pulses of half a millisecond with a tail. They make no muscle fibre fire."""
    since_s = _since_last_s(recording, pulses_per_s)
    pulses = (since_s < 5e-4) - 0.15 * np.exp(-since_s / 0.002)
    pick_up = np.linspace(1, 0.3, recording.emg.shape[1]) * _spread(recording, 0.15)
    return _plus(recording, size * np.outer(pulses, pick_up))


def add_taps(recording: Recording, size: float = 6.0, taps_per_s: float = 1.5) -> Recording:
    """A finger on the grid: a ringing at 70 Hz that is over in 50 ms, strongest on the middle channels."""
    since_s = _since_last_s(recording, taps_per_s)
    ringing = np.sin(2 * np.pi * 70 * since_s) * np.exp(-since_s / 0.012)
    pick_up = np.hanning(recording.emg.shape[1]) * _spread(recording, 0.1)
    return _plus(recording, size * np.outer(ringing, pick_up))


def lose_samples(recording: Recording, start_s: float, end_s: float | None = None) -> Recording:
    """A gap: rows of NaN."""
    emg = recording.emg.copy()
    emg[_span(recording, start_s, end_s)] = np.nan
    return replace(recording, emg=emg)


def flatten_channels(
    recording: Recording, channels: Sequence[int], start_s: float = 0.0, end_s: float | None = None
) -> Recording:
    """Dead electrodes, which read 0."""
    emg = recording.emg.copy()
    emg[_span(recording, start_s, end_s), list(channels)] = 0.0
    return replace(recording, emg=emg)


def add_channel_noise(
    recording: Recording, channels: Sequence[int], start_s: float = 0.0, end_s: float | None = None, *,
    size: float = 3.0,
) -> Recording:  # fmt: skip
    """Electrodes in poor contact, with white noise."""
    emg = recording.emg.copy()
    part = emg[_span(recording, start_s, end_s)]
    noise = np.random.default_rng(0).standard_normal((len(part), len(channels)), np.float32)
    part[:, list(channels)] += size * _amplitude(recording) * noise
    return replace(recording, emg=emg)


def saturate_channels(
    recording: Recording, channels: Sequence[int], start_s: float = 0.0, end_s: float | None = None
) -> Recording:
    """Electrodes that jump to the amplifier's limit, which cuts off half of their signal."""
    emg = recording.emg.copy()
    limit = _SATURATION_SIZE * _amplitude(recording)
    part = emg[_span(recording, start_s, end_s)]
    signal = part[:, list(channels)]
    part[:, list(channels)] = limit + np.minimum(signal - np.nanmedian(signal, axis=0), 0)
    return replace(recording, emg=emg)


def slip_grid(recording: Recording, rows: int, start_s: float = 0.0, *, electrodes: float = 1.0) -> Recording:
    """Slide a grid with columns of `rows` channels along them, by interpolating between its electrodes."""
    channels = np.arange(recording.emg.shape[1])
    top = channels - channels % rows
    position = (channels + electrodes).clip(top, np.minimum(top + rows - 1, channels[-1]))
    below, above = np.floor(position).astype(np.int64), np.ceil(position).astype(np.int64)
    emg = recording.emg.copy()
    part = emg[_span(recording, start_s, None)]
    part[:] = part[:, below] + (position - below) * (part[:, above] - part[:, below])
    return replace(recording, emg=emg)


def _since_last_s(recording: Recording, events_per_s: float) -> Doubles:
    """For each sample, of events that begin at 0.3 s."""
    since_first_s = np.arange(len(recording.emg)) / recording.rate_hz - 0.3
    return np.where(since_first_s < 0, 1.0, since_first_s % (1 / events_per_s))


def _spread(recording: Recording, deviation: float) -> Doubles:
    return np.random.default_rng(0).normal(1, deviation, (recording.emg.shape[1],))


def _plus(recording: Recording, added: Doubles) -> Recording:
    return replace(recording, emg=recording.emg + (_amplitude(recording) * added).astype(np.float32))


def _span(recording: Recording, start_s: float, end_s: float | None) -> slice:
    end = None if end_s is None else round(end_s * recording.rate_hz)
    return slice(round(start_s * recording.rate_hz), end)


def _amplitude(recording: Recording) -> float:
    """The median channel's standard deviation."""
    return float(np.median(np.nanstd(recording.emg[::7], axis=0)))


def _per_channel(recording: Recording, size: float, rng: np.random.Generator) -> Floats:
    return size * _amplitude(recording) * rng.standard_normal(len(recording.emg.T), np.float32)
