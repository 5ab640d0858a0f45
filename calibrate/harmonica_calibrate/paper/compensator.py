"""The compensator A(c): a small network of the condition, which starts as the identity."""

from abc import ABC, abstractmethod
from itertools import pairwise

import torch
from torch import Tensor

HIDDEN_LAYERS = 3
WIDTH = 64
DROPOUT = 0.2
V_INITIAL_STD = 0.01
MASK_POOL = 4096


class Network:
    """A multilayer perceptron from the encoded condition to a (K, columns) matrix that starts at zero."""

    def __init__(self, context: Tensor, dimensions: int, columns: int, generator: torch.Generator) -> None:
        device = generator.device
        self._generator = generator
        self._hidden = [
            (self._glorot(fan_in, fan_out), torch.zeros(fan_out, device=device))
            for fan_in, fan_out in pairwise([context.shape[1]] + [WIDTH] * HIDDEN_LAYERS)
        ]
        # Each first-layer unit bends at a condition that occurs. Training hardly moves the biases, so from
        # zero they would leave the network a function of one angle with a single bend.
        weight, bias = self._hidden[0]
        bends = context[torch.randint(len(context), (WIDTH,), generator=generator, device=device)]
        bias -= (bends.T * weight).sum(0)
        self._weight = torch.zeros(WIDTH, columns, dimensions, device=device)
        self._bias = torch.zeros(columns, dimensions, device=device)
        self.parameters = [*(tensor for layer in self._hidden for tensor in layer), self._weight, self._bias]
        # Drawing a mask costs more than the layer that it is for, so rows are picked from a pool drawn once.
        kept = torch.rand(MASK_POOL, WIDTH, generator=generator, device=device) >= DROPOUT
        self._masks = kept / (1 - DROPOUT)

    def matrices(self, context: Tensor) -> Tensor:
        """(rows, K, columns)."""
        return torch.einsum("th,hck->tkc", self._features(context, False), self._weight) + self._bias.T

    def along(self, w: Tensor, context: Tensor, dropout: bool = False) -> Tensor:
        """w' times each of `matrices`, (rows, columns), without forming them."""
        return torch.addmm(self._bias @ w, self._features(context, dropout), self._weight @ w)

    def _features(self, values: Tensor, dropout: bool) -> Tensor:
        for weight, bias in self._hidden:
            values = torch.addmm(bias, values, weight).relu_()
            if dropout:
                rows = torch.randint(MASK_POOL, (len(values),), generator=self._generator, device=bias.device)
                values = values * self._masks.index_select(0, rows)
        return values

    def _glorot(self, fan_in: int, fan_out: int) -> Tensor:
        weight = torch.empty(fan_in, fan_out, device=self._generator.device)
        return torch.nn.init.xavier_uniform_(weight, generator=self._generator)


class Compensator(ABC):
    """Every kind gives a source of the form w'x + gains(c) . V'x + offset(c)."""

    V: Tensor  # (K, rank)
    parameters: list[Tensor]

    @abstractmethod
    def terms(self, w: Tensor, context: Tensor, dropout: bool = False) -> tuple[Tensor, Tensor]:
        """The gains, (rows, rank), and the offset, (rows,)."""

    @abstractmethod
    def apply(self, x: Tensor, context: Tensor) -> Tensor:
        """A(c) x, row by row."""

    @abstractmethod
    def invert(self, y: Tensor, context: Tensor) -> Tensor:
        """The x that `apply` takes to y."""


class Identity(Compensator):
    """A(c) = I, for a static unit."""

    def __init__(self, dimensions: int, device: torch.device) -> None:
        self.V = torch.zeros(dimensions, 0, device=device)
        self.parameters = []

    def terms(self, w: Tensor, context: Tensor, dropout: bool = False) -> tuple[Tensor, Tensor]:
        return w.new_zeros(len(context), 0), w.new_zeros(len(context))

    def apply(self, x: Tensor, context: Tensor) -> Tensor:
        return x

    def invert(self, y: Tensor, context: Tensor) -> Tensor:
        return y


class Woodbury(Compensator):
    """A(c) = I + U(c) V'."""

    def __init__(self, context: Tensor, dimensions: int, rank: int, generator: torch.Generator) -> None:
        self._network = Network(context, dimensions, rank, generator)
        self.V = V_INITIAL_STD * torch.randn(dimensions, rank, generator=generator, device=generator.device)
        self.parameters = [self.V, *self._network.parameters]

    def terms(self, w: Tensor, context: Tensor, dropout: bool = False) -> tuple[Tensor, Tensor]:
        return self._network.along(w, context, dropout), w.new_zeros(len(context))

    def apply(self, x: Tensor, context: Tensor) -> Tensor:
        return x + torch.einsum("tkr,tr->tk", self._network.matrices(context), x @ self.V)

    def invert(self, y: Tensor, context: Tensor) -> Tensor:
        """A^-1 = I - U (I + V'U)^-1 V'."""
        U = self._network.matrices(context)
        core = torch.eye(self.V.shape[1], device=y.device) + self.V.T @ U
        return y - torch.einsum("tkr,tr->tk", U, torch.linalg.solve(core, y @ self.V))


class Additive(Compensator):
    """A(c) x = x + NN(c), an ablation."""

    def __init__(self, context: Tensor, dimensions: int, generator: torch.Generator) -> None:
        self._network = Network(context, dimensions, 1, generator)
        self.V = torch.zeros(dimensions, 0, device=generator.device)
        self.parameters = self._network.parameters

    def terms(self, w: Tensor, context: Tensor, dropout: bool = False) -> tuple[Tensor, Tensor]:
        return w.new_zeros(len(context), 0), self._network.along(w, context, dropout)[:, 0]

    def apply(self, x: Tensor, context: Tensor) -> Tensor:
        return x + self._network.matrices(context)[..., 0]

    def invert(self, y: Tensor, context: Tensor) -> Tensor:
        return y - self._network.matrices(context)[..., 0]
