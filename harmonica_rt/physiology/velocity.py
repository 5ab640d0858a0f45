"""A MUAP's conduction velocity, from the delay between double differentials along the fibres.

Each run of neighbouring channels gives the delay that aligns them best (Farina et al. 2001). Over the end
plate and the tendons nothing travels, and those runs do not align. The fibres may lie along either axis.
"""

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from harmonica_rt.arrays import Doubles, Floats
from harmonica_rt.model_parts.layout import NO_CHANNEL, ElectrodeArray, Layout

VELOCITIES_M_S = np.geomspace(1.5, 10, 191)
PLAUSIBLE_M_S = (2.0, 8.0)
RUN_CHANNELS = 3  # double differentials, which take five electrodes
LEAST_ALIGNMENT = 0.9  # the mean correlation of a run's channels, once they are aligned
LEAST_GAIN = 0.6  # in that, by the alignment; a deep unit's far field stands still, and would seem fast
LEAST_ENERGY = 0.1  # of a run, as a share of the strongest's
MOST_DISAGREEMENT = 0.15  # between the runs: the median departure from their median, as a share of it


class Velocity(NamedTuple):
    m_s: float
    why_not: str = ""  # where it is NaN


class _Runs(NamedTuple):
    """A value for each."""

    velocities: Doubles
    alignments: Doubles
    gains: Doubles
    energies: Doubles

    def aligned(self, least_energy: float) -> "_Runs":
        is_plausible = (self.velocities > PLAUSIBLE_M_S[0]) & (self.velocities < PLAUSIBLE_M_S[1])
        kept = is_plausible & (self.alignments > LEAST_ALIGNMENT) & (self.energies > least_energy)
        return _Runs._make(each[kept] for each in self)


def conduction_velocity(muap: Floats, rate_hz: float, layout: Layout) -> Velocity:
    """`muap` is (frames, channels), with NaN on a channel that is bad."""
    array = array_of(muap, layout)
    if array is None or math.isnan(array.pitch_mm):
        return Velocity(math.nan, "the electrodes' distance is not known" if array else "no layout is known")
    waves = on_array(muap, array)
    along = [
        _runs(each, rate_hz, array.pitch_mm)
        for each in (waves, waves.swapaxes(0, 1))
        if len(each) >= RUN_CHANNELS + 2
    ]
    if not along:
        return Velocity(math.nan, f"no line has {RUN_CHANNELS + 2} electrodes")
    least_energy = LEAST_ENERGY * max(each.energies.max(initial=0) for each in along)
    runs = max((each.aligned(least_energy) for each in along), key=lambda each: each.energies.sum())
    if not (len(runs.energies) and np.average(runs.gains, weights=runs.energies) > LEAST_GAIN):
        return Velocity(math.nan, "the MUAP does not travel along five good electrodes")
    velocity = float(np.quantile(runs.velocities, 0.5, weights=runs.energies, method="inverted_cdf"))
    if np.median(np.abs(runs.velocities / velocity - 1)) > MOST_DISAGREEMENT:
        return Velocity(math.nan, "the electrodes disagree on it")
    return Velocity(velocity)


def array_of(muap: Floats, layout: Layout) -> ElectrodeArray | None:
    """That on which it is largest."""
    channel = np.nan_to_num(np.ptp(muap, axis=0)).argmax()
    return next((each for each in layout if channel in each.channels), None)


def on_array(muap: Floats, array: ElectrodeArray) -> Floats:
    """(rows, columns, frames), with NaN at an empty place."""
    return np.where(array.channels[..., None] == NO_CHANNEL, np.nan, muap.T[array.channels])


def _runs(waves: Floats, rate_hz: float, pitch_mm: float) -> _Runs:
    """Along the first axis."""
    frames = 2 * waves.shape[2]
    runs = sliding_window_view(np.fft.rfft(np.diff(waves, 2, axis=0), frames), RUN_CHANNELS, axis=0)
    runs = runs[np.isfinite(runs).all(axis=(2, 3))]  # (runs, frequencies, channels)
    energies = np.square(np.abs(runs)).sum(axis=1) + 1e-30
    runs = runs / np.sqrt(energies)[:, None]
    delays_s = pitch_mm / 1000 / np.append(VELOCITIES_M_S, -VELOCITIES_M_S)
    turns = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(frames, 1 / rate_hz), delays_s))
    pairs = combinations(range(RUN_CHANNELS), 2)
    crossed = [(runs[..., later] * runs[..., first].conj(), later - first) for first, later in pairs]
    alignments = np.mean([(each @ turns**steps).real for each, steps in crossed], axis=0)
    best = alignments.max(axis=1)
    as_they_are = np.mean([each.sum(axis=1).real for each, _ in crossed], axis=0)
    velocities = VELOCITIES_M_S[alignments.argmax(axis=1) % len(VELOCITIES_M_S)]
    return _Runs(velocities, best, best - as_they_are, energies.min(axis=1))
