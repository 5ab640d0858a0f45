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
from harmonica_calibrate.default.features.observations import FINDING_LAGS, Observations
from harmonica_calibrate.default.trains import SLOT_FRAMES, Trains
from harmonica_calibrate.default.units.continuity import continuous_part
from harmonica_calibrate.numerics.extension import extended_at
from harmonica_calibrate.numerics.ridged import solve
from harmonica_calibrate.numerics.sharing import parts_of, shared_map
from harmonica_calibrate.numerics.transfers import constant

WINDOW_SLOTS = 15  # of a Hann window; about a quarter of a second
SLOPE_STEP = 0.01  # of the pose's range
UNITS_AT_ONCE = 4
FITS = 2  # of the waveforms and then the pose


def refined_pose(observed: Observations, units: Trains) -> Observations:
    """Only a pose of one dimension is corrected."""
    if not observed.moves or observed.pose.shape[1] != 1 or observed.axes[0].kind == "time" or not len(units):
        return observed
    continuous = continuous_part(units, observed)
    spikes = continuous.only_where(continuous.weights > 0.5).by_fold
    frames = spikes.frames.flatten(1)
    is_spike = (spikes.weights.flatten(1) > 0) & observed.usable[frames]
    for _ in range(FITS):
        error = _error(observed, frames, is_spike)
        if observed.guessed_pose is None:  # at each angle, the pose must be the sensor's on average
            basis = observed.basis.frames
            error -= fit_curves(error, observed.usable[None].float(), basis, 1.0) @ basis.T
        observed = observed.at((observed.pose + error.T).clamp(0, 1))
    return observed


def _error(observed: Observations, frames: Tensor, is_spike: Tensor) -> Tensor:
    """(1, the signal's frames). The arguments are (units, spikes)."""
    basis, pose = observed.basis.frames, observed.pose
    terms = basis[frames] * is_spike[..., None]
    slopes = (observed.at(pose + SLOPE_STEP).basis.frames - basis)[frames] * (
        is_spike[..., None] / SLOPE_STEP
    )
    ridge = (0.01 + 0.1 * constant(observed.basis.degrees, pose.device) ** 2).diag()
    fitting, parts = solve(terms.mT @ terms + ridge, terms.mT), parts_of(len(frames), UNITS_AT_ONCE)

    def spikes(some: slice) -> Tensor:
        return extended_at(observed.components, FINDING_LAGS, frames[some])

    # Only the few waveforms are whitened, and not their many spikes.
    waveforms = torch.cat(shared_map(lambda some: fitting[some] @ spikes(some), parts)) @ observed.whitener
    filters, gram = waveforms @ observed.whitener.T, waveforms @ waveforms.mT
    seen = torch.cat(shared_map(lambda some: spikes(some) @ filters[some].mT, parts))
    products = torch.stack([slopes * (seen - terms @ gram), slopes * (slopes @ gram)], dim=2).sum(3)
    sums = pose.new_zeros(2, len(pose) // SLOT_FRAMES, 2)  # by half of the units
    for half in range(2):
        sums[half].index_add_(0, frames[half::2].flatten() // SLOT_FRAMES, products[half::2].flatten(0, 1))
    window = torch.hann_window(WINDOW_SLOTS, periodic=False, device=pose.device)
    pulls, weights = conv1d(sums.mT, window.expand(2, 1, -1), padding="same", groups=2).unbind(1)
    variance = (pulls.prod(0).sum() / weights.prod(0).sum().clamp(min=1)).clamp(min=0)
    by_slot = variance * pulls.sum(0) / (variance * weights.sum(0) + 1)
    by_frame: Tensor = interpolate(by_slot[None, None], scale_factor=SLOT_FRAMES, mode="linear")
    return by_frame[0]
