"""Follows the units that the levels have found from recruitment to derecruitment, in cycles of passes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from harmonica_calibrate.contracts import Progress, Signal
from harmonica_calibrate.default.features.observations import faded
from harmonica_calibrate.default.finding.discovery import grow_new
from harmonica_calibrate.default.finding.merging import lags_to_nearest
from harmonica_calibrate.default.finding.plans import FRESH
from harmonica_calibrate.default.fitting.passes import onsets_of
from harmonica_calibrate.default.fitting.quality import TOLERANCE_FRAMES
from harmonica_calibrate.default.fitting.schedule import DISCHARGE_TO_ONSET
from harmonica_calibrate.default.found import FoundLevel, sightings_of
from harmonica_calibrate.default.pooling.sightings import noise_of
from harmonica_calibrate.default.trains import (
    NO_FRAME,
    Trains,
    distinct,
    gathered_trains,
    listed_trains,
    no_trains,
)
from harmonica_calibrate.default.units.reading import Reader, damped
from harmonica_calibrate.default.units.waveforms import Waveforms, peel, regress
from harmonica_calibrate.default.whole.evening import EvenTrial, even_trial
from harmonica_calibrate.default.whole.handovers import with_handovers
from harmonica_calibrate.default.whole.judging import (
    Peaks,
    accuracy,
    rhythm_worth,
    unreadable_frames,
)
from harmonica_calibrate.default.whole.reading import (
    WHOLE_SHARE,
    Reading,
    advanced,
    clarity_by_frame,
    fitted_waveforms,
    read_trial,
)
from harmonica_calibrate.numerics.transfers import all_to_host, to_host
from harmonica_rt.arrays import Flags, Floats, Ints

FOLLOWING_STAGE = "Following units through the trial"
CYCLES = (3, 3, 3, 3)  # the passes of each; between two, trains are joined and new ones are sought
PASSES_TO_A_FIT = 2  # of the waveforms
NEW_PLAUSIBILITY = 5.0
LEAST_WORTH = 0.8  # of a rhythm; a worse train holds several units, and would keep them from their own


@dataclass(frozen=True, eq=False)
class Followed:
    """One unit. Its frames are those of its discharges."""

    spikes: Ints
    chances: Floats
    source: Floats
    unreadable: Flags  # by frame
    accuracy: float
    muap: Floats  # (frames, channels): its mean
    template_frames: int  # from a discharge to the time that its template gives a spike


def follow_found(
    signal: Signal, levels: Sequence[FoundLevel], seed: int, progress: Progress
) -> list[Followed]:
    """`signal` is the whole trial's."""
    if not any(each.sighting for each in levels):
        return []
    trial, generator = _even(signal, levels), torch.Generator(signal.emg.device).manual_seed(seed)
    trains = _from_levels(levels, trial.length)
    for done, passes in enumerate(CYCLES):
        progress(FOLLOWING_STAGE, done / len(CYCLES))
        reading, waveforms = _cycle(trial, trains, passes)
        if done < len(CYCLES) - 1:
            trains = _mended(trial, reading, waveforms, levels, generator)
            if not len(trains):
                return []
    progress(FOLLOWING_STAGE, 1.0)
    peaks = zip(*all_to_host(reading.trains.frames, reading.trains.weights), strict=True)
    leads = _leads(signal, trial, reading.trains, waveforms)
    picked = [Peaks(frames, chances, chances > 0.5) for frames, chances in peaks]
    return _followed(signal, trial, reading, picked, leads)


def follow_given(signal: Signal, levels: Sequence[FoundLevel], given: Sequence[Ints]) -> list[Followed]:
    """Their spikes stay as they are. The `levels` have timed them, by their places in `given`."""
    trial = _even(signal, levels)
    shifts = {key: each for level in levels for key, each in level.given_shifts.items()}
    leads = np.array(
        [shifts.get(key, np.median([*shifts.values()] or 0)) for key in range(len(given))], np.int64
    )
    spikes = [np.clip(train + lead, 0, trial.length - 1) for train, lead in zip(given, leads, strict=True)]
    trains = listed_trains(spikes, signal.emg.device)
    trains = trains.only_where(trial.observed.usable[trains.frames])
    reading, _ = _cycle(trial, trains, 1)
    peaks = zip(*all_to_host(reading.trains.frames, reading.trains.weights), spikes, strict=True)
    return _followed(
        signal, trial, replace(reading, trains=trains), [_beside(*each) for each in peaks], leads
    )


def _even(signal: Signal, levels: Sequence[FoundLevel]) -> EvenTrial:
    return even_trial(
        signal, list(dict.fromkeys(term for each in levels for term in each.observed.basis.orders))
    )


def _from_levels(levels: Sequence[FoundLevel], length: int) -> Trains:
    keys = sorted({key for each in sightings_of(levels) for key in each.keys})
    by_frame = levels[0].units.weights.new_zeros(len(keys), length, 3)
    for level in levels:
        if level.sighting:
            units = level.units.retimed(level.units.frames.new_tensor(level.signal.frames))
            by_frame[[keys.index(key) for key in level.sighting.keys]] += units.by_frame(length)
    return gathered_trains(by_frame)


def _cycle(trial: EvenTrial, trains: Trains, passes: int) -> tuple[Reading, Waveforms]:
    subtracted = trains
    for done in range(passes):
        if done % PASSES_TO_A_FIT == 0:
            waveforms = fitted_waveforms(trial, subtracted)
        reading = read_trial(trial, subtracted, waveforms, trains)
        trains, subtracted = reading.trains, damped(subtracted, reading.trains, trial.length)
    return reading, waveforms


def _mended(
    trial: EvenTrial,
    reading: Reading,
    waveforms: Waveforms,
    levels: Sequence[FoundLevel],
    generator: torch.Generator,
) -> Trains:
    rows = zip(map(np.sort, reading.trains.likely_spikes()), to_host(reading.noise), strict=True)
    worths = [rhythm_worth(spikes, clarity_by_frame(noise)) for spikes, noise in rows]
    kept = reading.trains.frames.new_tensor(np.flatnonzero(np.greater(worths, LEAST_WORTH)))
    if not len(kept):
        return reading.trains[kept]
    residual = peel(trial.observed, reading.trains, waveforms, WHOLE_SHARE).residual
    trains = with_handovers(trial, reading.trains[kept], waveforms[kept], residual)
    return trains + _new_trains(levels, residual, trains, generator)


def _new_trains(
    levels: Sequence[FoundLevel], residual: Tensor, known: Trains, generator: torch.Generator
) -> Trains:
    """At the highest effort, where this residual is far cleaner than that which the search had."""
    top = max(levels, key=lambda each: noise_of(each.observed))
    rows, none = known.frames.new_tensor(top.signal.frames), no_trains(0, top.observed.usable)
    grown = grow_new(FRESH, none, none, top.observed, faded(residual[rows], top.observed.present), generator)
    grown = grown[grown.plausibility > NEW_PLAUSIBILITY].retimed(rows)
    return grown[distinct(known + grown, len(known))]


def _leads(signal: Signal, trial: EvenTrial, trains: Trains, waveforms: Waveforms) -> Ints:
    """From each unit's discharge to its spike, as calibration tells it."""
    reader = Reader(trial.observed, peel(trial.observed, trains, waveforms).residual)
    onsets = onsets_of(trial.mean_waveforms(waveforms, trains), reader).cpu().numpy()
    return np.asarray(DISCHARGE_TO_ONSET + signal.resampling_delay_frames - onsets)


def _beside(frames: Ints, chances: Floats, given: Ints) -> Peaks:
    """The given spikes, each with the chance of the peak at it, and the peaks that they lack."""
    lags = lags_to_nearest(frames, np.append(given, NO_FRAME))
    is_given, theirs = np.abs(lags) <= TOLERANCE_FRAMES, np.zeros(len(given), np.float32)
    np.add.at(theirs, np.searchsorted(given, (frames + lags)[is_given]), chances[is_given])
    both = np.append(given, frames[~is_given])
    order = both.argsort(stable=True)
    return Peaks(both[order], np.append(theirs, chances[~is_given])[order], order < len(given))


def _followed(
    signal: Signal, trial: EvenTrial, reading: Reading, picked: Sequence[Peaks], leads: Ints
) -> list[Followed]:
    observed, frames = trial.observed, len(signal.emg)
    at_electrodes = regress(
        observed, faded(signal.emg, observed.present) * trial.scales, reading.trains
    ).waveforms
    sources, noise, muaps, usable = all_to_host(
        advanced(reading.sources, reading.trains.frames.new_tensor(leads)),
        reading.noise,
        trial.mean_waveforms(at_electrodes, reading.trains).shapes[0, :, 0],
        observed.usable[:frames],
    )
    followed = []
    for unit, (all_peaks, lead) in enumerate(zip(picked, leads.tolist(), strict=True)):
        moved = all_peaks._replace(frames=all_peaks.frames - lead)
        peaks = Peaks._make(each[(moved.frames >= 0) & (moved.frames < frames)] for each in moved)
        if peaks.is_spike.any():
            spikes, clarity = peaks.frames[peaks.is_spike], clarity_by_frame(noise[unit])[:frames]
            unreadable = unreadable_frames(spikes, clarity, trial.efforts, usable)
            f1 = accuracy(peaks, clarity, trial.efforts, unreadable)
            chances = peaks.chances[peaks.is_spike]
            followed.append(
                Followed(spikes, chances, sources[unit, :frames], unreadable, f1, muaps[unit], lead)
            )
    return followed
