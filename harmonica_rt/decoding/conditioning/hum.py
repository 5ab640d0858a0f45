"""Finds mains hum that calibration did not meet, and has the band-pass remove it.

Hum that calibration met is notched, or fills a spatial component or two. New hum spreads over all of them.
"""

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.decoding.conditioning.bandpass import SPARE_NOTCHES, Bandpass
from harmonica_rt.kernels.compiled import compiled_step
from harmonica_rt.model import Grid

HUM_FRAMES = 512
COMPONENTS = 16  # that are watched, evenly from the strongest to the faintest
LINES_HZ = np.unique(np.outer((50.0, 60.0), np.arange(1, 9)))
LEAST_SHARE = 0.08  # of a component's power in one line, on average; muscle seldom has half of that


class HumRemover:
    """`note_components` fills `window`, and `review` is due when it is full."""

    def __init__(self, grid: Grid, bandpass: Bandpass, frame_s: float) -> None:
        spatial = grid.top.spatial[:, :: max(grid.top.spatial.shape[1] // COMPONENTS, 1)][:, :COMPONENTS]
        self.window = np.zeros((HUM_FRAMES, spatial.shape[1]), np.float32)
        self._variances = (spatial * (grid.covariance @ spatial)).sum(axis=0)
        phases = 2 * np.pi * frame_s * np.outer(LINES_HZ, np.arange(HUM_FRAMES))
        waves = np.stack([np.cos(phases), -np.sin(phases)]) * 2**0.5 / HUM_FRAMES
        self._waves = waves.astype(np.float32)
        self._amplitudes = np.zeros((2, len(LINES_HZ), spatial.shape[1]))  # of the last window, in two phases
        self._bandpass, self._frame_s = bandpass, frame_s
        self._last_lines: set[float] = set()
        self._notched: set[float] = set()
        self.notices: dict[str, str] = {}

    def review(self) -> bool:
        """Returns whether a notch was added. A line must show in two windows, which a tap does not."""
        powers = np.fmax(np.einsum("tc,tc->c", self.window, self.window) / HUM_FRAMES, self._variances)
        before, self._amplitudes = self._amplitudes, self._waves @ self.window / np.sqrt(powers + 1e-30)
        shares = np.einsum("plc,plc->l", self._amplitudes, self._amplitudes) / len(powers)
        lines = set(LINES_HZ[shares > LEAST_SHARE].tolist())
        lasting, self._last_lines = lines & self._last_lines, lines
        new = sorted(lasting - self._notched)[: SPARE_NOTCHES - len(self._notched)]
        for line_hz in new:
            # The mains is seldom exact. Its phase shows by how much.
            row, cycles = LINES_HZ.searchsorted(line_hz), line_hz * self._frame_s * HUM_FRAMES
            phasors = (each[0, row] + 1j * each[1, row] for each in (before, self._amplitudes))
            turn = np.vdot(*phasors) * np.exp(-2j * np.pi * cycles)
            self._bandpass.add_notch((cycles + np.angle(turn) / (2 * np.pi)) / HUM_FRAMES)
        self._notched.update(new)
        self._last_lines.difference_update(new)
        if remaining := lasting.difference(new):
            self.notices["hum"] = (
                f"Hum near {_listed(remaining)} Hz cannot be removed: it is too strong, or unsteady. "
                "Check the ground and the reference electrode."
            )
        elif self._notched:
            self.notices["hum"] = (
                f"Hum at {_listed(self._notched)} Hz began after calibration, and is being removed. "
                "Check the ground, and what was plugged in."
            )
        return bool(new)


def _listed(lines_hz: set[float]) -> str:
    return ", ".join(f"{line_hz:g}" for line_hz in sorted(lines_hz))


@compiled_step
def note_components(window: Floats, components: Floats, first_frame: int) -> None:
    stride = components.shape[1] // window.shape[1]
    for t in range(len(components)):
        for j in range(window.shape[1]):
            window[(first_frame + t) % len(window), j] = components[t, stride * j]
