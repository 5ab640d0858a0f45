"""Solvers for matrices that a ridge keeps regular. torch's usual ones wait for the device, to check that."""

import torch
from torch import Tensor


def inverse(matrices: Tensor) -> Tensor:
    inverted: Tensor = torch.linalg.inv_ex(matrices).inverse
    return inverted


def solve(matrices: Tensor, right_sides: Tensor) -> Tensor:
    solved: Tensor = torch.linalg.solve_ex(matrices, right_sides).result
    return solved
