"""Joins probes that count their samples apart, and so may lose different ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.formats.choose import Pick
from harmonica_rt.formats.contents import Track, read_once
from harmonica_rt.formats.joining.own_clock import find_counting
from harmonica_rt.timing.clock import counted_clock
from harmonica_rt.timing.counter import LEAST_SAMPLES, find_counters


def by_own_counters(whole: Track, probes: Sequence[Track], notes: list[str]) -> Track:
    """`whole` has the probes' columns side by side. It will do unless their counters disagree."""
    rate_hz = whole.rates_hz[0]
    countings = {probe: find_counting(probe) for probe in probes}
    clocks = {probe: counted_clock(probe.samples, rate_hz, 0.0, countings[probe]) for probe in probes}
    if len({(*own.run_samples, *own.run_rows) for probe, own in clocks.items() if countings[probe]}) < 2:
        return whole
    rows = range(min(clock.length for clock in clocks.values()))
    for probe, clock in clocks.items():
        if clock.lost:
            notes.append(f"The sample counter of {probe.name} shows {clock.lost} lost samples, kept as gaps.")

    def read() -> Floats:
        values = np.hstack([Pick.whole(probe).read_rows(clock, rows) for probe, clock in clocks.items()])
        for column, _ in find_counters(values[:LEAST_SAMPLES], whole.having("other")):
            values[:, column] = rows  # so that no loss is counted twice
        return values

    return replace(whole, samples=len(rows), read=read_once(whole.name, len(rows), len(whole.columns), read))
