"""Functions of the condition, tabulated for the model."""

import torch
from torch import Tensor

from harmonica_calibrate.numerics.transfers import to_host
from harmonica_rt.arrays import Floats
from harmonica_rt.kernels.tables import lattice
from harmonica_rt.model import Axis


def table_places(axes: tuple[Axis, ...], device: torch.device) -> Tensor:
    return torch.as_tensor(lattice([axis.points for axis in axes]), device=device)


def as_table(values: Tensor, axes: tuple[Axis, ...]) -> Floats:
    """Values at `table_places`, (points, ...), as the model holds them."""
    return to_host(values).reshape((*(axis.points for axis in axes), *values.shape[1:]))
