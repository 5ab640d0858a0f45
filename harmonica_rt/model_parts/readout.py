"""How named outputs are read from the EMG's amplitude and the units' spikes, once for each block of frames.

    a = (power - floor)^(exponent / 2)             each channel's amplitude above that at rest
    n = trust x spikes + (1 - trust) a . expected  the units' spikes, or as many as that amplitude predicts
    outputs = slow(a . amplitude + n . spikes) x quick(a . total) / slow(a . total)

`quick` smooths once and `slow` twice. So how the effort is shared out is steady, and how much there is of it
is prompt. With no trust in the units, what is left is the amplitude's own best estimate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from harmonica_rt.arrays import Doubles, Ints
from harmonica_rt.errors import InputError

BLOCK_FRAMES = 32
HEADROOM = 1.25  # of an output over its target's top
RESERVED_NAMES = ("sample", "usable")  # the outputs table's other columns
MOST_OUTPUTS, LONGEST_NAME = 16, 64


@dataclass(frozen=True, eq=False)
class Readout:
    names: tuple[str, ...]
    low: Doubles  # by output: its range, in its target's unit
    high: Doubles
    channels: Ints  # of the input
    floors: Doubles  # by channel: the power at rest
    total: Doubles  # by channel; the sum is about 1 at the calibration's top effort
    amplitude: Doubles  # (channels, outputs)
    unit_ids: Ints
    expected: Doubles  # (channels, units): spikes in a block
    spikes: Doubles  # (units, outputs)
    smoothing_s: float
    rest: float  # the total under which all outputs are 0; they are whole from twice that
    exponent: float = 1.0

    @property
    def tops(self) -> Doubles:
        """The targets' greatest sizes."""
        return np.asarray(np.maximum(self.high, -self.low) / HEADROOM)


def check_target_names(names: Sequence[str]) -> None:
    """A name becomes a dataset's in a session, and a column's in a table."""
    if len(names) > MOST_OUTPUTS:
        raise InputError(
            f"There are {len(names)} targets, and the limit is {MOST_OUTPUTS}. Choose with --target."
        )
    for name in names:
        is_plain = name.isprintable() and "/" not in name and name.strip(". ") and len(name) <= LONGEST_NAME
        if not is_plain or name in RESERVED_NAMES or names.count(name) > 1:
            raise InputError(
                f"A target cannot be called {name[:LONGEST_NAME]!r}. Give each a name of its own, of up to "
                f"{LONGEST_NAME} characters, with no slash, and neither {' nor '.join(RESERVED_NAMES)}."
            )


_Column = TypeVar("_Column")


def named_targets(text: str, select: Callable[[str, str], list[tuple[str, _Column]]]) -> dict[str, _Column]:
    """The columns of `grip=Force,Torque`. `select(name, item)` gives an item's labels and columns."""
    names: list[str] = []
    columns: list[_Column] = []
    for item in text.split(","):
        name, _, item = (part.strip() for part in item.rpartition("="))
        found = select(name, item)
        if name and len(found) > 1:
            raise InputError(f"The target {name!r} names {len(found)} columns. Give it one, as in {name}=64.")
        for label, column in found:
            names.append(name or _name_from_label(label, len(names)))
            columns.append(column)
    check_target_names(names)
    return dict(zip(names, columns, strict=True))


def _name_from_label(label: str, index: int) -> str:
    """For a target that was given no name."""
    words = "".join(each if each.isalnum() else " " for each in label).split()
    return "_".join(words)[:LONGEST_NAME] or f"target{index}"
