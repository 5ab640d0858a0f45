"""Keeps the keys of a level that is read again, since the other levels know its units by them."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from harmonica_rt.arrays import Ints
from harmonica_rt.scoring.agreement import agreement

LEAST_F1 = 0.8  # with the earlier reading; either half of a train that has been split has less


def kept_keys(
    trains: Sequence[Ints],
    matched: Mapping[int, int],
    earlier: Mapping[int, Ints],
    free_keys: Iterator[int],
    rate_hz: float,
) -> tuple[list[int], list[int]]:
    """A key for each train, and the shift that times it as that key's template.

    `matched` are the keys that waveforms have given, by train. `earlier` are the trains before, by key.
    """
    unclaimed = {key: np.sort(each) for key, each in earlier.items() if key not in matched.values()}
    keys, shifts = [], []
    for row, train in enumerate(map(np.sort, trains)):
        key, shift = matched.get(row), 0
        if key is None:
            agreements = ((each, agreement(spikes, train, rate_hz)) for each, spikes in unclaimed.items())
            same = next(((each, found.shift) for each, found in agreements if found.f1 > LEAST_F1), None)
            key, shift = same or (next(free_keys), 0)
            unclaimed.pop(key, None)
        keys.append(key)
        shifts.append(shift)
    return keys, shifts
