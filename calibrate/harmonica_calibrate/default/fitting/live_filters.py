"""Fits what the decoder runs: a first pass for every unit, and a later one where that does better."""

from dataclasses import replace
from functools import partial
from itertools import starmap
from typing import NamedTuple

import numpy as np
from torch.nn.functional import pad

from harmonica_calibrate.contracts import Progress, Signal, estimated_quality
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.finding.discovery import peel_off
from harmonica_calibrate.default.fitting.detectors import CONFIRM_FRAMES
from harmonica_calibrate.default.fitting.filter_sets import FilterFitter, FilterSet
from harmonica_calibrate.default.fitting.quality import Reference
from harmonica_calibrate.default.trains import Trains
from harmonica_calibrate.default.units.own_spikes import OwnSpikes
from harmonica_calibrate.default.units.pairs import purities
from harmonica_calibrate.default.units.seams import have_seams
from harmonica_calibrate.default.units.waveforms import Waveforms, fit_waveforms
from harmonica_calibrate.numerics.sharing import side_by_side
from harmonica_calibrate.numerics.tables import as_table, to_host
from harmonica_calibrate.numerics.whitening import extended_at, pca_whitener
from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.model import NO_ID, Level, MotorUnit, Template
from harmonica_rt.templates.covariance import lagged_covariances, node_shares
from harmonica_rt.templates.filters import PEELED_SHARE, RESPONSE_REACH, reading_residual

FITTING_STAGE = "Fitting live filters"
LIVE_LAGS = range(0, 24, 2)
ONSET_ENERGY = 0.2  # the share of a waveform's energy that marks its onset
# These are frames.
DISCHARGE_TO_ONSET = 3  # from 0 to 7 for the 300 simulated units that it was measured on
ONSET_TO_PEAK = 10  # of the first pass; most of what tells units apart is in the first 6 ms
LONG_WAIT = 11  # of a later pass on the signal itself
WEAK_WAIT = 8  # of one on the residual, for a unit whose first pass is under WEAK_F1
PEEL_BEFORE_ONSET, PEEL_FRAMES = 1, 48
PEEL_DELAY = PEEL_BEFORE_ONSET + ONSET_TO_PEAK + CONFIRM_FRAMES + 1

WEAK_F1 = 0.9
CLEAR_F1, CLEAR_HEIGHT = 0.995, 9.0  # a unit that needs no later pass is reported at half the delay
SEAMED_WORTH = 0.5  # a train with a seam is two units, and either may be the one that it is taken for
PEELING_BONUS = 0.005  # in F1: where two passes tie, that on the residual has the wider margin


def fit_live_filters(
    signal: Signal, observed: Observations, units: Trains, bins: Ints, progress: Progress
) -> Level:
    """`bins` gives each frame's bin for the quality by angle."""
    progress(FITTING_STAGE, 0.0)
    timing = _within_bound(signal)
    reference, quick, long = _fit_on_signal(
        observed, units, bins, timing.excess, min(timing.slack, LONG_WAIT)
    )
    progress(FITTING_STAGE, 0.5)

    delayed = pad(observed.components, (0, 0, PEEL_DELAY, -PEEL_DELAY))
    peeled = fit_waveforms(observed, delayed, quick.detected, -1, PEEL_FRAMES)
    is_weak = quick.f1 < min(WEAK_F1, np.median(quick.f1))
    waits = is_weak * np.clip(timing.slack - PEEL_DELAY, 0, WEAK_WAIT)
    second, adaptable = side_by_side(
        partial(_fit_on_residual, observed, reference, peeled, waits),
        partial(_templates_and_covariances, observed, reference, peeled),
        in_turn=observed.is_long,
    )
    templates, covariances = adaptable
    basis = as_table(observed.basis.table, observed.axes)
    level = replace(
        signal.level,
        spatial=to_host(observed.spatial),
        lags=np.array(LIVE_LAGS),
        basis=basis,
        peel_delay_frames=PEEL_DELAY,
        lagged_covariances=covariances,
    )

    def motor_unit(index: int, chosen: FilterSet) -> MotorUnit:
        output = chosen.filters[index]
        if chosen is second:
            output = reading_residual(output, templates[index], level.lags, basis)
        by_angle = tuple(chosen.f1_by_bin[index].tolist()) if observed.axes else ()
        return MotorUnit(
            NO_ID,
            estimated_quality(float(chosen.f1[index]), by_angle, held_out=True),
            first_pass=quick.filters[index],
            later_pass=None if chosen is quick else output,
            template=templates[index],
            lead_frames=timing.quick_lead + level.frames_after_first_pass(output),
        )

    merits = {
        quick: 2.0 * ((quick.f1 > CLEAR_F1) & (quick.clarity > CLEAR_HEIGHT)),
        long: long.f1 * (timing.slack > 0),
        second: (second.f1 + PEELING_BONUS) * (timing.slack >= PEEL_DELAY),
    }
    best = [max(merits, key=lambda each: merits[each][index]) for index in range(len(units))]
    progress(FITTING_STAGE, 1.0)
    return replace(level, motor_units=tuple(starmap(motor_unit, enumerate(best))))


class _Timing(NamedTuple):
    """In frames, under the user's bound on the delay."""

    excess: int  # by which the trains must be timed earlier, or even a quick filter would be late
    quick_lead: int  # from a discharge to that filter's peak
    slack: int  # that the bound then leaves


def _within_bound(signal: Signal) -> _Timing:
    lead = signal.resampling_delay_frames + DISCHARGE_TO_ONSET + ONSET_TO_PEAK
    allowed = int((signal.max_delay_ms or 1000) / 1000 * signal.rate_hz) - CONFIRM_FRAMES
    return _Timing(max(lead - allowed, 0), min(lead, allowed), max(allowed - lead, 0))


def _fit_on_signal(
    observed: Observations, units: Trains, bins: Ints, excess: int, long_wait: int
) -> tuple[Reference, FilterSet, FilterSet]:
    """The trains timed as the first passes' peaks, those passes, and filters that wait longer."""
    fitter, reference = side_by_side(
        lambda: FilterFitter(observed, Space(observed, observed.components, LIVE_LAGS)),
        partial(_reference, observed, units, bins, excess),
        in_turn=observed.is_long,
    )
    quick, long = side_by_side(
        partial(fitter.fit, reference, 0), partial(fitter.fit, reference, long_wait), in_turn=observed.is_long
    )
    return reference, quick, long


def _reference(observed: Observations, units: Trains, bins: Ints, excess: int) -> Reference:
    """Each unit is timed from its onset, which is where a causal filter first sees it."""
    waveforms = peel_off(observed, units)
    whitener = pca_whitener(waveforms.residual, observed.usable, LIVE_LAGS, observed.dimensions)
    onsets = waveforms.first_reaching(ONSET_ENERGY, whitener, LIVE_LAGS, range(-waveforms.before, 8))
    pure = purities(units, lambda frames: extended_at(waveforms.residual, LIVE_LAGS, frames) @ whitener)
    pure[have_seams(observed, waveforms)] *= SEAMED_WORTH
    waveforms = replace(waveforms, residual=onsets.new_empty(0))  # a long recording needs the room
    return Reference(units, waveforms, onsets + ONSET_TO_PEAK - excess, observed, bins, pure)


def _fit_on_residual(
    observed: Observations, reference: Reference, peeled: Waveforms, waits: Ints
) -> FilterSet:
    """The residual here is the live one, with the first pass's held-out mistakes in it."""
    space = Space(observed, peeled.residual, LIVE_LAGS)
    own = OwnSpikes(peeled, space, peeled.trains.frames.new_tensor(PEEL_DELAY + waits - CONFIRM_FRAMES))
    return FilterFitter(observed, space).fit(reference, waits, own, PEEL_DELAY)


def _templates_and_covariances(
    observed: Observations, reference: Reference, peeled: Waveforms
) -> tuple[list[Template], Floats]:
    """The MUAPs reach back as far as any filter looks, and end where the subtracted ones do."""
    peak_frame = LIVE_LAGS[-1] + RESPONSE_REACH
    frames = peak_frame - PEEL_BEFORE_ONSET - ONSET_TO_PEAK + PEEL_FRAMES
    fitted = fit_waveforms(
        observed, observed.components, reference.continuous, peak_frame, frames, by_fold=False
    )
    parts = (
        fitted.shapes[-1] / PEELED_SHARE / observed.gain,
        fitted.variances,
        peeled.shapes[-1] / observed.gain,
    )
    templates = [
        Template(muap, peak_frame, variances.astype(np.float64), subtracted)
        for muap, variances, subtracted in zip(*map(to_host, parts), strict=True)
    ]
    shares, usable = node_shares(observed.axes, to_host(observed.pose)), observed.usable.cpu().numpy()
    covariances = [
        lagged_covariances(to_host(each / observed.gain), usable, shares, np.array(LIVE_LAGS))
        for each in (observed.components, peeled.residual)
    ]
    return templates, np.array(covariances)
