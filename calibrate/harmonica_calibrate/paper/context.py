"""The input of the compensator's network: gamma(t) of the paper."""

import torch
from torch import Tensor

from harmonica_rt.model import Axis

PERIODS_S = (0.1, 0.2, 0.5, 1.0, 2.0)
ANGLE_SPAN = 16.0


def encode(places: Tensor, axes: tuple[Axis, ...]) -> Tensor:
    """(rows, axes) in, (rows, inputs) out: sinusoids for time, and the value itself for any other axis.

    How fast the network learns depends on the size of its input, so an angle of any unit and range is
    scaled to the span at which it learns best with the paper's learning rate.
    """
    columns = [places[:, :0]]
    for axis, place in zip(axes, places.T[..., None], strict=True):
        if axis.kind == "time":
            seconds = axis.low + place * (axis.high - axis.low)
            phases = 2 * torch.pi * seconds / places.new_tensor(PERIODS_S)
            columns += [phases.sin(), phases.cos()]
        else:
            columns.append((place - 0.5) * ANGLE_SPAN)
    return torch.cat(columns, dim=1)
