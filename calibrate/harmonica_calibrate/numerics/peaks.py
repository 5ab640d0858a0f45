"""Peak picking for many sources at once, on the device."""

import torch
from torch import Tensor


def window_maximum(sources: Tensor, reach: int) -> Tensor:
    """The highest value within `reach` frames of each frame. Sources are (sources, frames)."""
    highest = torch.nn.functional.pad(sources, (reach, reach), value=-torch.inf)
    covered = 1
    while covered < 2 * reach + 1:
        step = min(covered, 2 * reach + 1 - covered)
        highest = torch.maximum(highest[..., step:], highest[..., :-step])
        covered += step
    return highest


def find_peaks(sources: Tensor, reach: int) -> Tensor:
    """True at the positive values that nothing within `reach` frames exceeds."""
    return (sources >= window_maximum(sources, reach)) & (sources > 0)
