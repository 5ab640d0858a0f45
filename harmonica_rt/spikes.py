"""What the decoder gives back."""

from collections.abc import Iterable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from harmonica_rt.arrays import Flags, Floats, Ints


@dataclass(eq=False, slots=True)  # a frozen one takes five times as long to make
class Spikes:
    """One row per spike, ordered by `emitted_samples` and then by unit. Samples count the input's."""

    units: Ints
    samples: Ints  # the estimated discharge
    emitted_samples: Ints  # the last sample that was needed to report it
    scores: Floats  # the peak's height, where 1 is the unit's usual height
    trusted: Flags  # the daemon would have sent it as `running`
    doubtful: Flags  # by its own signs, whatever the state
    reason: NDArray[np.str_]  # the gravest cause for which it is not trusted, and else empty

    def __len__(self) -> int:
        return len(self.units)

    def train(self, unit: int) -> Ints:
        """The discharges of one unit."""
        return np.asarray(self.samples[self.units == unit])

    def where(self, rows: Flags | Ints) -> "Spikes":
        """Some of the rows, as in `spikes.where(spikes.trusted)`."""
        return Spikes(*(getattr(self, name)[rows] for name in _COLUMNS))

    @staticmethod
    def join(parts: Iterable["Spikes"]) -> "Spikes":
        """The spikes of several chunks as one table."""
        held = [part for part in parts if len(part)]
        if len(held) < 2:
            return held[0] if held else NO_SPIKES
        joined = Spikes(*(np.concatenate([getattr(part, name) for part in held]) for name in _COLUMNS))
        return joined.where(np.lexsort((joined.units, joined.emitted_samples)))


_COLUMNS = [each.name for each in fields(Spikes)]
NO_SPIKES = Spikes(
    units=np.empty(0, np.int64),
    samples=np.empty(0, np.int64),
    emitted_samples=np.empty(0, np.int64),
    scores=np.empty(0, np.float32),
    trusted=np.empty(0, np.bool_),
    doubtful=np.empty(0, np.bool_),
    reason=np.empty(0, np.str_),
)
