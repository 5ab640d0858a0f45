"""Takes axes that nothing follows out of a model."""

from collections.abc import Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.model import TABLE_FIELDS, Model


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
    values = {field.name: getattr(part, field.name) for field in fields(part)}
    return replace(part, **{
        name: np.take(value, point, axis) if _is_table(name, value) else _cut(value, axis, point)
        for name, value in values.items()
    })  # fmt: skip


def _is_table(name: str, value: Any) -> bool:
    return name in TABLE_FIELDS and value is not None


def _tables(part: Any) -> Iterator[Floats]:
    if isinstance(part, tuple):
        for each in part:
            yield from _tables(each)
    elif is_dataclass(part):
        for field in fields(part):
            value = getattr(part, field.name)
            yield from [value] if _is_table(field.name, value) else _tables(value)
