"""Fits what the decoder runs: a first pass for every unit, then a second with the others peeled off."""

from dataclasses import replace
from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from harmonica_calibrate.contracts import Candidate, Fit, Progress, Signal
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.features.space import Space
from harmonica_calibrate.default.finding.discovery import peel_off
from harmonica_calibrate.default.fitting.filter_sets import FilterFitter, FilterSet
from harmonica_calibrate.default.fitting.levels import CONFIRM_FRAMES
from harmonica_calibrate.default.fitting.quality import Reference
from harmonica_calibrate.default.units.echoes import OwnSpikes
from harmonica_calibrate.default.units.trains import Trains
from harmonica_calibrate.default.units.waveforms import Waveforms, fit_waveforms
from harmonica_calibrate.numerics.sharing import side_by_side
from harmonica_calibrate.numerics.tables import as_table, to_host
from harmonica_calibrate.numerics.whitening import pca_whitener
from harmonica_rt.adapting.covariance import mean_products, node_shares
from harmonica_rt.arrays import Ints
from harmonica_rt.model import ECHO_REACH, PEELED_SHARE, Echo, Memory, Origin, Peeler

LIVE_LAGS = range(0, 24, 2)
ONSET_ENERGY = 0.2
DISCHARGE_TO_ONSET = 3  # frames; from 0 to 7 for the 300 simulated units that it was measured on
# Frames from a unit's onset to the peak of its source. Most of what tells units apart is in the first 6 ms.
QUICK_WAIT, LONG_WAIT = 10, 21
WEAK_F1, WEAK_WAIT = 0.9, 18  # of a quick filter, and in the second pass: delay is spent where it buys most
PEEL_BEFORE_ONSET, PEEL_FRAMES = 1, 48
CLEAR_F1, CLEAR = 0.995, 9.0  # a unit that needs no second pass is reported at half the delay
PEELING_BONUS = 0.005  # in F1: where two passes tie, the second has the wider margin


def fit_live_filters(
    signal: Signal, observed: Observations, units: Trains, bins: Ints, progress: Progress
) -> Fit:
    """`bins` gives each frame's bin for the quality by angle."""
    stage = "Fitting live filters"
    progress(stage, 0.0)
    fitter, starts = side_by_side(
        lambda: FilterFitter(observed, Space(observed, observed.components, LIVE_LAGS)),
        lambda: _onsets(observed, units),
        in_turn=observed.is_long,
    )
    waveforms, onsets = starts
    excess, quick_lead, slack = _within_bound(signal)
    reference = Reference(units, waveforms, onsets - excess, observed, bins)
    long_wait = min(QUICK_WAIT + slack, LONG_WAIT)
    quick, long = side_by_side(
        partial(fitter.fit, reference, QUICK_WAIT),
        partial(fitter.fit, reference, long_wait),
        in_turn=observed.is_long,
    )
    del fitter  # of a long recording, two would not fit in memory
    progress(stage, 0.5)

    delay = PEEL_BEFORE_ONSET + QUICK_WAIT + CONFIRM_FRAMES + 1
    peeled = fit_waveforms(
        observed, pad(observed.components, (0, 0, delay, -delay)), quick.detected, -1, PEEL_FRAMES
    )
    peaks = reference.continuous.shifted(QUICK_WAIT, len(observed.usable))
    is_weak = quick.f1 < min(WEAK_F1, np.median(quick.f1))
    second_waits = QUICK_WAIT + is_weak * np.clip(slack - delay, 0, WEAK_WAIT - QUICK_WAIT)
    second_pass, memory = side_by_side(
        lambda: _fit_second_pass(observed, reference, peeled, second_waits, delay),
        lambda: _remember(observed, peaks, peeled.residual),
        in_turn=observed.is_long,
    )

    second, echoes = second_pass
    gains = as_table(observed.basis.table, observed.axes)
    peelers = tuple(
        Peeler(**vars(each), waveforms=shapes, waveform_gains=gains)
        for each, shapes in zip(
            quick.folded(observed), to_host(peeled.shapes[-1] / observed.gain), strict=True
        )
    )
    options = [_candidates(quick, observed), _candidates(long, observed)]
    options.append(
        [replace(each, echo=echo) for each, echo in zip(_candidates(second, observed), echoes, strict=True)]
    )
    clear = (quick.f1 > CLEAR_F1) & (to_host(quick.levels.clarity) > CLEAR)
    choices = np.argmax([2.0 * clear, long.f1, (second.f1 + PEELING_BONUS) * (slack >= delay)], axis=0)
    candidates = []
    for unit, choice in enumerate(choices):
        chosen, wait = (
            options[choice][unit],
            int((QUICK_WAIT, long_wait, second_waits[unit])[choice]) - QUICK_WAIT,
        )
        lead = quick_lead + wait + delay * bool(chosen.echo)
        detector = replace(chosen.detector, lead_frames=lead)
        candidates.append(replace(chosen, origin=Origin(unit, wait), detector=detector))
    progress(stage, 1.0)
    return Fit(to_host(observed.spatial), np.array(LIVE_LAGS), tuple(candidates), peelers, delay, memory)


def _within_bound(signal: Signal) -> tuple[int, int, int]:
    """The frames by which the trains must be timed earlier, or even a quick filter would be late.

    Also the frames from a discharge to that filter's peak, and those that the bound then leaves.
    """
    lead = DISCHARGE_TO_ONSET + QUICK_WAIT
    allowed = int((signal.max_delay_ms or 1000) / 1000 * signal.rate_hz) - CONFIRM_FRAMES
    return max(lead - allowed, 0), min(lead, allowed), max(allowed - lead, 0)


def _remember(observed: Observations, peaks: Trains, residual: Tensor) -> Memory:
    """The waveforms reach back as far as any filter looks, and end where the peeled ones do."""
    peak_frame = LIVE_LAGS[-1] + ECHO_REACH
    frames = peak_frame - PEEL_BEFORE_ONSET - QUICK_WAIT + PEEL_FRAMES
    fitted = fit_waveforms(observed, observed.components, peaks, peak_frame, frames, by_fold=False)
    shares, usable = node_shares(observed.axes, to_host(observed.places)), observed.usable.cpu().numpy()
    products = [
        mean_products(to_host(each / observed.gain), usable, shares, np.array(LIVE_LAGS))
        for each in (observed.components, residual)
    ]
    waveforms = to_host(fitted.shapes[-1] / PEELED_SHARE / observed.gain)
    return Memory(waveforms, to_host(fitted.variances).astype(np.float64), peak_frame, np.array(products))


def _onsets(observed: Observations, units: Trains) -> tuple[Waveforms, Tensor]:
    """The waveforms, and each unit's shift from its spikes to where a causal filter first gets hold of it."""
    waveforms = peel_off(observed, units)
    whitener = pca_whitener(waveforms.residual, observed.usable, LIVE_LAGS, observed.dimensions)
    onsets = waveforms.first_reaching(ONSET_ENERGY, whitener, LIVE_LAGS, range(-waveforms.before, 8))
    return replace(waveforms, residual=onsets.new_empty(0)), onsets  # a long recording needs the room


def _fit_second_pass(
    observed: Observations, reference: Reference, peeled: Waveforms, waits: Ints, delay: int
) -> tuple[FilterSet, list[Echo]]:
    """The residual here is the live one, with the first pass's held-out mistakes in it."""
    space, table = Space(observed, peeled.residual, LIVE_LAGS), observed.basis.table
    after_peeling = delay + waits - QUICK_WAIT - CONFIRM_FRAMES
    own = OwnSpikes(peeled, space, peeled.trains.frames.new_tensor(after_peeling))
    fitted = FilterFitter(observed, space).fit(reference, waits, own, delay)
    responses = torch.einsum("pa,udab,pb->upd", table, own.echoes(fitted.filters)[-1], table)
    responses /= fitted.levels.curves(table)[0][..., None]
    starts = (after_peeling - ECHO_REACH - 1).tolist()
    return fitted, [
        Echo(unit, starts[unit], as_table(each, observed.axes)) for unit, each in enumerate(responses)
    ]


def _candidates(fitted: FilterSet, observed: Observations) -> list[Candidate]:
    return [
        Candidate(**vars(each), f1=f1, f1_by_angle=tuple(by_bin) if observed.axes else (), held_out=True)
        for each, f1, by_bin in zip(
            fitted.folded(observed), fitted.f1.tolist(), fitted.f1_by_bin.tolist(), strict=True
        )
    ]
