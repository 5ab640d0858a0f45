"""Where the electrodes lie."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from harmonica_rt.arrays import Ints

NO_CHANNEL = -1


@dataclass(frozen=True, eq=False)
class ElectrodeArray:
    """Electrodes on one square lattice."""

    name: str  # its maker's, or ""
    pitch_mm: float  # between neighbours; NaN if unknown
    channels: Ints  # (rows, columns): the EMG's channel at each place, or NO_CHANNEL

    @property
    def members(self) -> Ints:
        return np.sort(self.channels[self.channels != NO_CHANNEL])

    def __str__(self) -> str:
        rows, columns = self.channels.shape
        size = f"{rows} x {columns}" + (f" at {self.pitch_mm:g} mm" if math.isfinite(self.pitch_mm) else "")
        return f"{self.name} ({size})" if self.name else size


Layout: TypeAlias = tuple[ElectrodeArray, ...]


def drawn_places(layout: Layout, channel_count: int) -> list[list[int]]:
    """Each channel's row and column with the arrays side by side, or nothing unless all channels have one."""
    places, left = {}, 0
    for array in layout:
        for (row, column), channel in np.ndenumerate(array.channels):
            places[int(channel)] = [row, left + column]
        left += array.channels.shape[1] + 1
    return [places[each] for each in range(channel_count)] if places.keys() >= {*range(channel_count)} else []
