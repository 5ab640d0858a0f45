"""Corrects the pose by the spikes of the units so far.

A guess is distorted by an uneven effort, and a sensor misses what the effort does to the tendon. A pose that
is off by d leaves d times the waveform's slope D in r, which is what the waveform leaves of a spike. So

    d(t) = sum of D'r / (sum of D'D + 1 / v), over the spikes around t

The variance v of d is what two halves of the units agree on, so a pose that is right stays as it is.
"""

import torch
from torch import Tensor
from torch.nn.functional import conv1d, interpolate

from harmonica_calibrate.default.features.curves import fit_curves
from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.trains import SLOT_FRAMES, Trains
from harmonica_calibrate.default.units.continuity import continuous_part

WINDOW_SLOTS = 15  # of a Hann window; about a quarter of a second
SLOPE_STEP = 0.01  # of the pose's range
FITS = 2  # of the waveforms and then the pose


def refined_pose(observed: Observations, units: Trains) -> Observations:
    """Only a pose of one dimension is corrected."""
    if not observed.moves or observed.pose.shape[1] != 1 or observed.axes[0].kind == "time" or not len(units):
        return observed
    likely = continuous_part(units, observed).weights > 0.5
    trains = [frames[each] for frames, each in zip(units.frames, likely, strict=True)]
    spikes = [observed.whitened_at(frames) for frames in trains]
    for _ in range(FITS):
        error = _error(observed, trains, spikes)
        if observed.guessed_pose is None:  # at each angle, the pose must be the sensor's on average
            basis = observed.basis.frames
            error -= fit_curves(error, observed.usable[None].float(), basis, 1.0) @ basis.T
        observed = observed.at((observed.pose + error.T).clamp(0, 1))
    return observed


def _error(observed: Observations, trains: list[Tensor], spikes: list[Tensor]) -> Tensor:
    """(1, frames)"""
    basis, pose = observed.basis.frames, observed.pose
    slopes_of_terms = (observed.at(pose + SLOPE_STEP).basis.frames - basis) / SLOPE_STEP
    ridge = (0.01 + 0.1 * pose.new_tensor(observed.basis.degrees) ** 2).diag()
    sums = pose.new_zeros(2, len(pose) // SLOT_FRAMES, 2)  # by half of the units
    for unit, (frames, their) in enumerate(zip(trains, spikes, strict=True)):
        terms = basis[frames]
        waveform = torch.linalg.solve(terms.T @ terms + ridge, terms.T @ their)
        slopes, left = slopes_of_terms[frames] @ waveform, their - terms @ waveform
        products = torch.stack([slopes * left, slopes * slopes], dim=1).sum(2)
        sums[unit % 2].index_add_(0, frames // SLOT_FRAMES, products)
    window = torch.hann_window(WINDOW_SLOTS, periodic=False, device=pose.device)
    pulls, weights = conv1d(sums.mT, window.expand(2, 1, -1), padding="same", groups=2).unbind(1)
    variance = (pulls.prod(0).sum() / weights.prod(0).sum().clamp(min=1)).clamp(min=0)
    by_slot = variance * pulls.sum(0) / (variance * weights.sum(0) + 1)
    by_frame: Tensor = interpolate(by_slot[None, None], scale_factor=SLOT_FRAMES, mode="linear")
    return by_frame[0]
