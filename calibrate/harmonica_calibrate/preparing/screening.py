"""Finds what must be left out of a recording: hum, gaps, artefacts and rest."""

import numpy as np
from scipy import ndimage
from scipy.signal import butter, sosfilt, welch

from harmonica_rt.arrays import Flags, Floats

HUM_PROMINENCE = 10.0  # power over that of the neighbouring frequencies
HUM_WINDOW_S = 3.0  # long, to tell the mains from the broader peaks at units' discharge rates
HUM_HARMONICS = 5
REST_POWER = 0.04  # of the contraction's
ARTEFACT_POWER = 30.0  # times the contraction's
SETTLING_S = 0.05
MOTION_HZ = 25.0  # a motion artefact shows below this frequency
MOTION_POWER = 20.0  # times the usual power there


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


def usable_frames(filtered: Floats, lost: Flags, rate_hz: float, *, with_rest: bool = False) -> Flags:
    """False in and around gaps and artefacts, and where the muscle rests."""
    power = np.einsum("tc,tc->t", filtered, filtered)
    slow = ndimage.uniform_filter1d(power, round(0.25 * rate_hz))
    fast = ndimage.uniform_filter1d(power, round(0.02 * rate_hz))
    # The level that the strongest two seconds exceed: rest and brief artefacts cannot move it.
    strongest = np.sort(slow)[-min(round(2 * rate_hz), len(slow) // 2)]
    level = np.median(slow[slow > REST_POWER * strongest]) if strongest > 0 else np.inf
    active = slow > REST_POWER * level
    corrupt = lost | (fast > ARTEFACT_POWER * level)
    if active.any():
        low = sosfilt(butter(4, MOTION_HZ, fs=rate_hz, output="sos"), filtered, axis=0)
        motion = ndimage.uniform_filter1d(np.einsum("tc,tc->t", low, low), round(0.05 * rate_hz))
        corrupt |= motion > MOTION_POWER * np.median(motion[active])
    corrupt = ndimage.maximum_filter1d(corrupt, 2 * round(SETTLING_S * rate_hz) + 1)
    corrupt[: round(SETTLING_S * rate_hz)] = True
    return np.asarray((active | with_rest) & ~corrupt)
