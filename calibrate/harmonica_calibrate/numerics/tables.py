"""Functions of the condition, tabulated for the model."""

import torch
from torch import Tensor

from harmonica_rt.arrays import Floats
from harmonica_rt.model import Axis


def table_places(axes: tuple[Axis, ...], device: torch.device) -> Tensor:
    """The place of every point of a table, (points, axes), in C order. With no axes there is one point."""
    if not axes:
        return torch.zeros(1, 0, device=device)
    steps = [torch.linspace(0, 1, axis.points, device=device) for axis in axes]
    return torch.stack(torch.meshgrid(*steps, indexing="ij"), dim=-1).reshape(-1, len(axes))


def as_table(values: Tensor, axes: tuple[Axis, ...]) -> Floats:
    """Values at `table_places`, (points, ...), as the model holds them."""
    return to_host(values).reshape((*(axis.points for axis in axes), *values.shape[1:]))


def to_host(values: Tensor) -> Floats:
    return values.detach().float().cpu().contiguous().numpy()
