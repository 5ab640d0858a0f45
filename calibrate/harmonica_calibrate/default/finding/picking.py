"""Picks spikes from cross-fitted sources whose noise and height change with the condition."""

import torch
from torch import Tensor
from torch.nn.functional import pad

from harmonica_calibrate.default.features.curves import fit_curves, positive_curves
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.trains import SLOT_FRAMES, Trains, at_slots, slot_peaks
from harmonica_calibrate.default.units.intervals import rhythm_of, weigh_by_timing
from harmonica_calibrate.numerics.peaks import window_maximum

# Heights are in standard deviations of the source's noise.
LOWEST_PICKED_PEAK = 1.5
LEAST_TYPICAL_HEIGHT = 4.0
GREATEST_HEIGHT = 25.0  # noise fainter than this is too erratic to measure heights by
THRESHOLD_SHARE, THRESHOLD_OFFSET = 0.42, 1.2  # a share of the typical height, and a margin for the noise
SHARPNESS_SHARE = 0.7  # of a Gaussian's log odds, since a similar unit's cross-talk has heavier tails
MOST_LOG_ODDS = 30.0  # over a whole typical height, so that timing counts for a strong unit too
LEAST_WEIGHT = 0.05
SLOTS_TO_A_SPIKE = 4  # on either side, in a unit that is firing
HEIGHT_STEPS = 3
LEAST_PLAUSIBILITY, LEAST_TRAIN_SPIKES = 4.2, 20


def pick(sources: Tensor, observed: Observations, allowed: Tensor | bool = True) -> Trains:
    """`allowed` limits each unit to some slots."""
    basis, (peaks, frames) = at_slots(observed.basis.frames), slot_peaks(sources)
    usable = observed.usable.view(1, -1, SLOT_FRAMES).all(2).float()
    # Spikes are positive, so the negative side shows the noise alone.
    power = 2 * sources.clamp(max=0).square_().unflatten(1, (-1, SLOT_FRAMES)).mean(2)
    power += (window_maximum(peaks, SLOTS_TO_A_SPIKE) / GREATEST_HEIGHT).square()
    noise = positive_curves(fit_curves(power, usable, basis, 1.0), basis, 0.1).sqrt()
    heights = _without_flanks(peaks / noise * usable * allowed, frames)
    log_odds = _log_odds(heights, usable * allowed, basis)
    intervals, timeliness = rhythm_of(frames, log_odds > 0)
    weights = weigh_by_timing(frames, log_odds, intervals).sigmoid()
    return Trains(
        frames, weights * (weights > LEAST_WEIGHT), heights, timeliness, peak_shares(sources, frames)
    )


def is_plausible(trains: Trains) -> Tensor:
    return (trains.plausibility > LEAST_PLAUSIBILITY) & (trains.counts > LEAST_TRAIN_SPIKES)


def _without_flanks(heights: Tensor, frames: Tensor) -> Tensor:
    """A peak at the edge of a slot shows in the next one too."""
    apart, rise = frames.diff(dim=1) >= SLOT_FRAMES // 2, heights.diff(dim=1)
    return heights * (
        pad(apart | (rise > 0), (1, 0), value=True) & pad(apart | (rise <= 0), (0, 1), value=True)
    )


def _log_odds(heights: Tensor, counted: Tensor, basis: Tensor) -> Tensor:
    """Of a spike, by height alone. The typical height and the spikes are estimated in turn."""
    # Where a train has no spikes yet, its highest peaks say how low the threshold must go to find them.
    highest = window_maximum(heights, SLOTS_TO_A_SPIKE)
    ceiling = positive_curves(fit_curves(highest, counted, basis, 1.0), basis, 0.1)
    typical = ceiling - 1
    for _ in range(HEIGHT_STEPS):
        typical = torch.minimum(typical, ceiling).clamp(min=LEAST_TYPICAL_HEIGHT)
        sharpness = torch.minimum(SHARPNESS_SHARE * typical, MOST_LOG_ODDS / typical)
        log_odds = sharpness * (heights - THRESHOLD_SHARE * typical - THRESHOLD_OFFSET)
        log_odds = log_odds.where(heights > LOWEST_PICKED_PEAK, -30)
        typical = positive_curves(fit_curves(heights, log_odds.sigmoid(), basis, 2.0), basis)
    return log_odds


def peak_shares(sources: Tensor, frames: Tensor) -> Tensor:
    """Lagrange weights for the time, between frames, at which a parabola through each peak is highest."""
    last = sources.shape[1] - 1
    before, peak, after = (sources.gather(1, (frames + step).clamp(0, last)) for step in (-1, 0, 1))
    late = (0.5 * (after - before) / (2 * peak - before - after).clamp(min=1e-20)).clamp(-0.5, 0.5)
    return torch.stack([late * (late - 1) / 2, 1 - late**2, late * (late + 1) / 2], dim=2)
