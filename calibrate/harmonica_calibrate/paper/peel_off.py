"""Neural peel-off: a template per spike, which follows the compensator."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from harmonica_calibrate.paper.compensator import Compensator
from harmonica_calibrate.paper.source import Mixture


@dataclass(frozen=True, eq=False)
class Contribution:
    """One source's part of the whitened signal."""

    frames: Tensor  # (lags, spikes)
    values: Tensor  # (lags, spikes, K)


def contribution(
    mixture: Mixture, spikes: Tensor, compensator: Compensator, window_ms: float
) -> Contribution:
    """Average the compensated signal around the spikes, and take that back through A^-1 at each spike."""
    half_window = int(window_ms / 2000 * mixture.rate_hz)
    inside = spikes[(spikes >= half_window) & (spikes < len(mixture.whitened) - half_window)]
    frames = inside + torch.arange(-half_window, half_window + 1, device=spikes.device)[:, None]
    values = []
    for at_lag in frames:
        x, context = mixture.whitened[at_lag], mixture.context[at_lag]
        values.append(compensator.invert(compensator.apply(x, context).mean(0).expand_as(x), context))
    return Contribution(frames, torch.stack(values))


def peel_off(mixture: Mixture, contributions: Iterable[Contribution]) -> Mixture:
    residual = mixture.whitened.clone()
    for each in contributions:
        residual[each.frames] -= each.values
    return replace(mixture, whitened=residual)
