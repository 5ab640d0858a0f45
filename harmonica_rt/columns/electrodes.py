"""Finds the bad channels of a recording, without a model."""

import numpy as np
from scipy import ndimage

from harmonica_rt.arrays import Flags, Floats, Ints
from harmonica_rt.model_parts.evidence import BadChannel

MISSING_SHARE = 0.02  # of a channel's samples, beyond the gaps that all channels have
STUCK_RUN_S = 0.01
STUCK_SHARE = 0.02
CLIPPED_SHARE, LEAST_CLIPPED_SAMPLES = 0.002, 12
# A channel's own noise is what the others cannot predict. These two are times the median channel's.
FLAT_RMS = 0.2  # in both its own noise and its whole signal
NOISY_RMS = 5.0  # in its own noise
LOCAL_CORRELATION = 0.2  # partial, with any other channel


def padded_samples(emg: Floats, channels: Ints, rate_hz: float) -> Flags:
    """Where no channel has a signal: all are 0 or NaN, or all hold their values, as writers pad."""
    is_repeat = np.zeros(len(emg), bool)
    is_repeat[1:] = ((emg[1:] == emg[:-1]) | np.isnan(emg[1:]))[:, channels].all(axis=1)
    is_held = ndimage.binary_opening(is_repeat, np.ones(max(round(STUCK_RUN_S * rate_hz), 2), bool))
    return np.asarray(is_held | ~(np.isfinite(emg) & (emg != 0))[:, channels].any(axis=1))


def broken_channels(emg: Floats, channels: Ints, rate_hz: float) -> list[BadChannel]:
    """Channels whose raw values are missing, stuck or clipped."""
    present = ~padded_samples(emg, channels, rate_hz)
    run_samples = max(round(STUCK_RUN_S * rate_hz), 2)
    bad = []
    for channel in channels.tolist():
        column = emg[:, channel].copy()
        values = column[present]
        finite = values[np.isfinite(values)]
        blocks = finite[: len(finite) // run_samples * run_samples].reshape(-1, run_samples)
        if len(finite) < (1 - MISSING_SHARE) * len(values) or np.isnan(column).all():
            bad.append(BadChannel(channel, "missing"))
        elif not len(blocks) or np.ptp(finite) == 0:
            bad.append(BadChannel(channel, "flat"))
        elif _piles_up_at_top(finite) or _piles_up_at_top(-finite):
            bad.append(BadChannel(channel, "saturated"))
        elif np.mean(np.ptp(blocks, axis=1) == 0) > STUCK_SHARE:
            bad.append(BadChannel(channel, "flat"))
    return bad


def _piles_up_at_top(values: Floats) -> bool:
    """A coarse converter repeats a quiet signal's highest value too, but the next one more often still."""
    at_top, below = np.count_nonzero(is_top := values == values.max()), values[~is_top]
    is_common = at_top > max(CLIPPED_SHARE * len(values), LEAST_CLIPPED_SAMPLES)
    at_next = np.count_nonzero(below == below.max())
    return bool(is_common and (at_top > 2 * at_next or at_top > len(values) / 3))  # or from rail to rail


def outlying_channels(filtered: Floats, channels: Ints) -> list[BadChannel]:
    """Channels that are nearly flat, or have much noise that no other channel shares."""
    covariance = (filtered.T @ filtered).astype(np.float64)
    power = np.diag(covariance)
    # The ridge keeps an average-referenced or bridged grid from predicting itself exactly.
    precision = np.linalg.inv(covariance + np.diag(1e-4 * power + 1e-12 * power.max()))
    own_noise = 1 / np.diag(precision)
    # Over a shallow muscle a good channel is hard to predict too, but it correlates with its neighbours.
    partial = np.abs(precision) * np.sqrt(np.outer(own_noise, own_noise)) - np.eye(len(power))
    noisy = (own_noise > NOISY_RMS**2 * np.median(own_noise)) & (partial.max(axis=1) < LOCAL_CORRELATION)
    flat = (own_noise < FLAT_RMS**2 * np.median(own_noise)) & (power < FLAT_RMS**2 * np.median(power))
    return [
        BadChannel(int(channels[i]), "flat" if flat[i] else "noisy") for i in np.flatnonzero(flat | noisy)
    ]
