"""Copies between the host and the device. A GPU's host waits for each, so they are few."""

from collections.abc import Hashable
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from harmonica_rt.arrays import Floats


def to_host(values: Tensor) -> Floats:
    return values.detach().float().cpu().contiguous().numpy()


def all_to_host(*tensors: Tensor) -> list[NDArray[Any]]:
    """In one copy, each with its own shape and type."""
    packed = torch.cat([each.contiguous().view(-1).view(torch.uint8) for each in tensors]).cpu().numpy()
    pieces = np.split(packed, np.cumsum([each.nbytes for each in tensors])[:-1])
    return [
        piece.copy().view(str(each.dtype).removeprefix("torch.")).reshape(each.shape)
        for piece, each in zip(pieces, tensors, strict=True)
    ]


@lru_cache(256)
def constant(values: Hashable, device: torch.device, dtype: torch.dtype = torch.float32) -> Tensor:
    """A tuple or a range, copied only once. It must not be changed."""
    return torch.tensor(values, dtype=dtype, device=device)


def indices(values: Hashable, device: torch.device) -> Tensor:
    return constant(values, device, torch.int64)
