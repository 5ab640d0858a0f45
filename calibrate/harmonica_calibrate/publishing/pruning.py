"""Takes axes that nothing follows out of a model."""

from collections.abc import Iterator
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.model import TABLES, Model


def drop_idle_velocities(model: Model) -> Model:
    """The model without the velocity axes that none of its tables varies along."""
    for index in reversed(range(len(model.axes))):
        if model.axes[index].kind == "velocity":
            low, high = (_cut(model.grids, index, end) for end in (0, 1))
            if all(map(np.array_equal, _tables(low), _tables(high))):
                model = replace(model, axes=model.axes[:index] + model.axes[index + 1 :], grids=low)
    return model


def _cut(part: Any, axis: int, point: int) -> Any:
    """Any part of a model, with its tables cut at one point of one axis."""
    if isinstance(part, tuple):
        return tuple(_cut(each, axis, point) for each in part)
    if not is_dataclass(part) or isinstance(part, type):
        return part
    return replace(part, **{
        name: np.take(value, point, axis) if name in TABLES else _cut(value, axis, point)
        for name, value in vars(part).items()
    })  # fmt: skip


def _tables(part: Any) -> Iterator[Floats]:
    if isinstance(part, tuple):
        for each in part:
            yield from _tables(each)
    elif is_dataclass(part):
        for name, value in vars(part).items():
            yield from [value] if name in TABLES else _tables(value)
