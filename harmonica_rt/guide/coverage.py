"""How evenly a recording has visited the joint's range so far."""

from collections import defaultdict

import numpy as np

from harmonica_rt.arrays import Floats

_BINS = 20
_STRIDE_SAMPLES = 16
_FULL_BAR_S = 1.0  # in one bin
_BARS = " .:-=+*#@"  # ASCII, which every terminal and pipe can take


class Coverage:
    def __init__(self) -> None:
        self._seconds: list[dict[float, float]] = []  # per degree of freedom, at each angle

    def add(self, angle: Floats, period_s: float) -> None:
        """Take (samples, degrees of freedom)."""
        picked = angle[::_STRIDE_SAMPLES]
        self._seconds = self._seconds or [defaultdict(float) for _ in angle.T]
        for seconds, values in zip(self._seconds, picked.T, strict=True):
            for value in values[np.isfinite(values)]:  # rounded, so that memory stays bounded
                seconds[float(f"{value:.3g}")] += period_s * len(angle) / len(picked)

    def lines(self, unit: str) -> list[str]:
        """Per degree of freedom, a histogram between the least and the greatest angle."""
        return [f"angle {dof}: {_histogram(seconds, unit)}" for dof, seconds in enumerate(self._seconds)]


def _histogram(seconds: dict[float, float], unit: str) -> str:
    if len(seconds) < 2:
        return "has not moved"
    heights, edges = np.histogram(list(seconds), _BINS, weights=list(seconds.values()))
    levels = np.ceil(np.minimum(heights / _FULL_BAR_S, 1) * (len(_BARS) - 1)).astype(int)
    bars = "".join(_BARS[level] for level in levels)
    scale = f"{edges[0]:.3g} |{bars}| {edges[-1]:.3g} {unit}".rstrip()
    return f"{scale}, thinnest part {heights.min():.1f} s"
