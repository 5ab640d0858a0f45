"""Where a unit's waveform begins."""

import numpy as np

from harmonica_rt.arrays import Floats, Ints

LONGEST_LEAD_S = 0.025
BEGUN_ENERGY, QUIET_ENERGY = 0.25, 0.03  # as shares of a waveform's highest


def snippets(signal: Floats, frames: Ints, before: int, after: int) -> Floats:
    """(spikes, before + after, channels), of the spikes that lie whole in the signal."""
    whole = frames[(frames >= before) & (frames + after <= len(signal))]
    return np.asarray(signal[whole[:, None] + np.arange(-before, after)])


def lead_frames(components: Floats, peaks: Ints, rate_hz: float) -> int:
    """From the onset of the unit's waveform to the peak of its source."""
    reach = round(LONGEST_LEAD_S * rate_hz)
    waves = np.diff(snippets(components, peaks, reach + 1, reach // 2), axis=1)
    if len(waves) < 2:
        return 0
    waves /= waves.std(axis=(0, 1)) + 1e-30
    # Two halves share the waveform but not the noise, so their product is its energy without bias.
    energy = (waves[::2].mean(axis=0) * waves[1::2].mean(axis=0)).sum(axis=1)
    surely_begun = int(np.argmax(energy > BEGUN_ENERGY * energy.max()))
    quiet = np.flatnonzero(energy[:surely_begun] < QUIET_ENERGY * energy.max())
    return max(reach - int(quiet.max(initial=0)), 0)
