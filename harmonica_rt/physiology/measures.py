"""The table for a paper. Where openhdemg has a measure, it is defined as there."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from harmonica_rt.arrays import Doubles, Flags, Floats, Ints
from harmonica_rt.errors import InputError
from harmonica_rt.model_parts.frames import choose_decimation
from harmonica_rt.physiology.decomposition import Decomposition, Train
from harmonica_rt.physiology.velocity import conduction_velocity
from harmonica_rt.recording import Recording

FIRST_INTERVALS = 3  # that give the rate at recruitment, as the last do at derecruitment
QUIET_S = 0.3  # of readable silence, that shows a first or last discharge to be one
PLATEAU_SMOOTHING_S, LEAST_PLATEAU_S = 0.5, 2.0
NEAR_TOP, ON_LEVEL = 0.9, 0.98  # of the force's range; of the plateau's median
LEAST_READ_SHARE = 0.5  # of the plateau, for its figures
PULSE_REACH_SAMPLES = 3


@dataclass(frozen=True)
class UnitMeasures:
    """A figure that cannot be told is NaN, and `note` then says why."""

    unit: int
    grid: str
    accuracy: float
    spikes: int
    recruitment_threshold: float  # in the force's unit
    derecruitment_threshold: float
    recruitment_rate_hz: float
    derecruitment_rate_hz: float
    plateau_rate_hz: float
    plateau_isi_cv_percent: float
    mean_rate_hz: float
    amplitude: float  # in the EMG's unit
    velocity_m_s: float
    pnr_db: float
    silhouette: float
    unreadable_s: float
    note: str


def measure_units(
    decomposition: Decomposition, plateau_s: tuple[float, float] | None = None
) -> list[UnitMeasures]:
    """A row for each unit. The plateau is in the file's seconds, or else found from the force."""
    plateau = plateau_of(decomposition, plateau_s)
    return [_measured(each, decomposition, plateau) for each in decomposition.units]


def plateau_of(decomposition: Decomposition, plateau_s: tuple[float, float] | None = None) -> range:
    """Its samples: those that were asked for, or the longest time for which the force holds its top."""
    recording, force = decomposition.recording, decomposition.force
    if plateau_s:
        return given_plateau(recording, plateau_s)
    if force is None or not (known := np.flatnonzero(np.isfinite(force))).size:
        return range(0)
    held = uniform_filter1d(
        np.interp(range(len(force)), known, force[known]), round(PLATEAU_SMOOTHING_S * recording.rate_hz)
    )
    held = np.abs(held)
    start, end = max(spans_of(held >= NEAR_TOP * held.max()).tolist(), key=lambda span: span[1] - span[0])
    level = start + np.flatnonzero(held[start:end] >= ON_LEVEL * np.median(held[start:end]))
    plateau = range(level[0], level[-1] + 1)
    return plateau if len(plateau) >= LEAST_PLATEAU_S * recording.rate_hz else range(0)


def given_plateau(recording: Recording, plateau_s: tuple[float, float]) -> range:
    """From seconds in the recording's file."""
    first_s = recording.first_sample / recording.rate_hz
    if not first_s <= plateau_s[0] < plateau_s[1] <= first_s + recording.duration_s:
        raise InputError(
            f"The plateau is from {plateau_s[0]:g} to {plateau_s[1]:g} s. Give a start before its end, "
            f"within the recording's {first_s:g} to {first_s + recording.duration_s:g} s."
        )
    return range(*(round((each - first_s) * recording.rate_hz) for each in plateau_s))


def spans_of(flags: Flags) -> Ints:
    """(spans, 2): the start of each run, and the place after its end."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def pulse_to_noise_db(pulses: Floats, spikes: Ints) -> float:
    """Holobar et al. 2014. The noise is what is not negative between the first spike and the last."""
    is_noise = pulses >= 0
    is_noise[: spikes.min(initial=len(pulses))] = is_noise[spikes.max(initial=0) + 1 :] = False
    is_noise[
        np.clip(
            spikes[:, None] + np.arange(-PULSE_REACH_SAMPLES, PULSE_REACH_SAMPLES + 1), 0, len(pulses) - 1
        )
    ] = False
    peaks, noise = (_mean(np.square(each, dtype=float)) for each in (pulses[spikes], pulses[is_noise]))
    return 10 * math.log10(peaks / noise) if peaks > 0 and noise > 0 else math.nan


def silhouette(pulses: Floats, spikes: Ints) -> float:
    """Negro et al. 2016: of the spikes' heights, against the mean of all other samples."""
    peaks = pulses[spikes].astype(float)
    within, between = (np.square(peaks - _mean(each)).sum() for each in (peaks, np.delete(pulses, spikes)))
    return float((between - within) / max(within, between)) if between > 0 else math.nan


def _measured(unit: Train, decomposition: Decomposition, plateau: range) -> UnitMeasures:
    recording, force, spikes = decomposition.recording, decomposition.force, unit.samples
    is_unread = np.zeros(len(recording.emg), bool)
    for start, end in unit.unreadable:
        is_unread[start:end] = True
    # An interval over a span that cannot be read may hide discharges.
    intervals_s = np.where(
        np.diff(is_unread.cumsum()[spikes]) > 0, np.nan, np.diff(spikes) / recording.rate_hz
    )
    notes, ends, quiet = [], [], round(QUIET_S * recording.rate_hz)
    beyond = np.pad(is_unread, quiet, constant_values=True)
    for name, spike, side, near in (
        ("recruitment", spikes[0], 0, intervals_s[:FIRST_INTERVALS]),
        ("derecruitment", spikes[-1], quiet, intervals_s[-FIRST_INTERVALS:]),
    ):
        if beyond[spike + side :][: quiet + 1].any():
            notes.append(f"Its {name} was not seen.")
            ends.append((math.nan, math.nan))
        else:
            ends.append((math.nan if force is None else float(force[spike]), _mean(1 / near)))
    steady_s = intervals_s[
        (spikes[:-1] >= plateau.start) & (spikes[:-1] < plateau.stop) & np.isfinite(intervals_s)
    ]
    if plateau and np.mean(~is_unread[plateau.start : plateau.stop]) < LEAST_READ_SHARE:
        notes.append("It cannot be read on most of the plateau.")
        steady_s = steady_s[:0]
    elif plateau and not len(steady_s):
        notes.append("It does not fire on the plateau.")
    muap = np.full((1, recording.emg.shape[1]), np.nan, np.float32) if unit.muap is None else unit.muap
    velocity = conduction_velocity(
        muap, recording.rate_hz / choose_decimation(recording.rate_hz), recording.layout
    )
    notes += [f"No velocity: {velocity.why_not}."] * bool(velocity.why_not)
    return UnitMeasures(
        unit=unit.id,
        grid=unit.grid,
        accuracy=unit.accuracy,
        spikes=len(spikes),
        recruitment_threshold=ends[0][0],
        derecruitment_threshold=ends[1][0],
        recruitment_rate_hz=ends[0][1],
        derecruitment_rate_hz=ends[1][1],
        plateau_rate_hz=_mean(1 / steady_s),
        plateau_isi_cv_percent=float(100 * steady_s.std(ddof=1) / steady_s.mean())
        if len(steady_s) > 1
        else math.nan,
        mean_rate_hz=_mean(1 / intervals_s),
        amplitude=float(np.fmax.reduce(np.ptp(muap, axis=0))),
        velocity_m_s=velocity.m_s,
        pnr_db=pulse_to_noise_db(unit.pulses, spikes),
        silhouette=silhouette(unit.pulses, spikes),
        unreadable_s=float(is_unread.sum() / recording.rate_hz),
        note=" ".join(notes),
    )


def _mean(values: Doubles | Floats) -> float:
    """Of those that are known, or NaN."""
    known = values[np.isfinite(values)]
    return float(known.mean(dtype=float)) if len(known) else math.nan
