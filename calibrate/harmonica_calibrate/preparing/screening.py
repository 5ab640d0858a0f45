"""Finds what must be left out of a recording: bad channels, hum, gaps, artefacts and rest."""

import numpy as np
from scipy import ndimage
from scipy.signal import butter, sosfilt, welch

from harmonica_rt.arrays import Flags, Floats, Ints
from harmonica_rt.evidence import BadChannel

MISSING_SHARE = 0.02  # of a channel's samples, beyond the gaps that all channels have
STUCK_RUN_S = 0.01
STUCK_SHARE = 0.02
CLIPPED_SHARE = 0.002
# A channel's own noise is what the others cannot predict. These two are times the median channel's.
FLAT_RMS = 0.2  # in both its own noise and all that it carries
NOISY_RMS = 5.0  # in its own noise
LOCAL_CORRELATION = 0.2  # partial, with any other channel
HUM_PROMINENCE = 10.0  # power over that of the neighbouring frequencies
HUM_WINDOW_S = 3.0  # long, for the mains is a sharper line than any unit's firing
HUM_HARMONICS = 5
REST_POWER = 0.04  # of the contraction's
ARTEFACT_POWER = 30.0  # times the contraction's
SETTLING_S = 0.05
SWAY_HZ, SWAY_POWER = 25.0, 20.0  # a tug on a cable shows below this frequency, at this many times the usual


def broken_channels(emg: Floats, channels: Ints, rate_hz: float) -> list[BadChannel]:
    """Channels whose raw values are missing, stuck or clipped."""
    present = np.zeros(len(emg), bool)
    for channel in channels:
        present |= np.isfinite(emg[:, channel]) & (emg[:, channel] != 0)
    run, bad = max(round(STUCK_RUN_S * rate_hz), 2), []
    for channel in channels.tolist():
        values = emg[present, channel]
        finite = values[np.isfinite(values)]
        blocks = finite[: len(finite) // run * run].reshape(-1, run)
        if len(finite) < (1 - MISSING_SHARE) * len(values) or np.isnan(emg[:, channel]).all():
            bad.append(BadChannel(channel, "missing"))
        elif not len(blocks) or np.ptp(finite) == 0:
            bad.append(BadChannel(channel, "flat"))
        elif max(np.mean(finite == finite.max()), np.mean(finite == finite.min())) > CLIPPED_SHARE:
            bad.append(BadChannel(channel, "saturated"))
        elif np.mean(np.ptp(blocks, axis=1) == 0) > STUCK_SHARE:
            bad.append(BadChannel(channel, "flat"))
    return bad


def outlying_channels(filtered: Floats, channels: Ints) -> list[BadChannel]:
    """Channels that carry next to nothing, or much that no other channel sees."""
    covariance = (filtered.T @ filtered).astype(np.float64)
    power = np.diag(covariance)
    # The ridge keeps an average-referenced or bridged grid from predicting itself exactly.
    precision = np.linalg.inv(covariance + np.diag(1e-4 * power + 1e-12 * power.max()))
    own_noise = 1 / np.diag(precision)
    # Over a shallow muscle each channel sees much that few others do, but it shares that with its neighbours.
    partial = np.abs(precision) * np.sqrt(np.outer(own_noise, own_noise)) - np.eye(len(power))
    noisy = (own_noise > NOISY_RMS**2 * np.median(own_noise)) & (partial.max(axis=1) < LOCAL_CORRELATION)
    flat = (own_noise < FLAT_RMS**2 * np.median(own_noise)) & (power < FLAT_RMS**2 * np.median(power))
    return [
        BadChannel(int(channels[i]), "flat" if flat[i] else "noisy") for i in np.flatnonzero(flat | noisy)
    ]


def hum_lines(filtered: Floats, rate_hz: float) -> tuple[float, list[float]]:
    """The mains frequency, or 0, and those of its harmonics that stand out."""
    some = filtered[:, :: max(filtered.shape[1] // 32, 1)]
    frequencies, power = welch(some, rate_hz, nperseg=min(round(HUM_WINDOW_S * rate_hz), len(some)), axis=0)
    spectrum = (power / (power.sum(axis=0) + 1e-30)).mean(axis=1)

    def stands_out(line_hz: float) -> bool:
        distance = np.abs(frequencies - line_hz)
        return bool(spectrum[distance <= 1].max() > HUM_PROMINENCE * np.median(spectrum[distance <= 8]))

    lines = {
        mains: [mains * k for k in range(1, HUM_HARMONICS + 1) if stands_out(mains * k)]
        for mains in (50.0, 60.0)
    }
    mains = max(lines, key=lambda each: len(lines[each]))
    return (mains if lines[mains] else 0.0), lines[mains]


def usable_frames(filtered: Floats, lost: Flags, rate_hz: float) -> Flags:
    """False in and around gaps and artefacts, and where the muscle rests."""
    power = np.einsum("tc,tc->t", filtered, filtered)
    slow = ndimage.uniform_filter1d(power, round(0.25 * rate_hz))
    fast = ndimage.uniform_filter1d(power, round(0.02 * rate_hz))
    # The level that the strongest two seconds exceed: rest and brief artefacts cannot move it.
    strongest = np.sort(slow)[-min(round(2 * rate_hz), len(slow) // 2)]
    level = np.median(slow[slow > REST_POWER * strongest]) if strongest > 0 else np.inf
    active, spoilt = slow > REST_POWER * level, lost | (fast > ARTEFACT_POWER * level)
    if active.any():
        low = sosfilt(butter(4, SWAY_HZ, fs=rate_hz, output="sos"), filtered, axis=0)
        sway = ndimage.uniform_filter1d(np.einsum("tc,tc->t", low, low), round(0.05 * rate_hz))
        spoilt |= sway > SWAY_POWER * np.median(sway[active])
    spoilt = ndimage.maximum_filter1d(spoilt, 2 * round(SETTLING_S * rate_hz) + 1)
    spoilt[: round(SETTLING_S * rate_hz)] = True
    return np.asarray(active & ~spoilt)
