"""Recognises lasting noise on the whole grid, which the screen does not detect in single frames."""

import numpy as np

from harmonica_rt.decoding.guards.extremes import Window
from harmonica_rt.decoding.guards.screen import Loudness

NOISY = 2.5  # times the calibration's noise floor, and its signal; newly recruited units reach 1.7
MAX_SOURCE_NOISE, CLEAR_SOURCE_NOISE = 0.2, 0.16  # at which it is reported, and at which the report ends
FLICKER_WINDOWS = (
    3  # in a row, each with a new disturbance of all channels; the pauses then count as disturbed
)


class Disturbance:
    def __init__(self) -> None:
        self._reason = ""  # the screen's
        self._had_artefact = self._has_relapsed = False  # in this window
        self._relapses = 0  # windows in a row

    def follow(self, reason: str) -> None:
        """Call it when the screen's findings change."""
        self._has_relapsed |= not self._reason and reason == "channels"
        self._reason, self._had_artefact = reason, self._had_artefact or bool(reason)

    def review(self, window: Window, loudness: Loudness, reason: str, was_disturbed: bool) -> bool:
        """Whether the grid is disturbed. `reason` is the screen's."""
        is_news = was_disturbed or not self._had_artefact  # which the screen has dealt with
        is_noisy = is_news and loudness.noise > NOISY * max(loudness.signal, 1)
        limit = CLEAR_SOURCE_NOISE if was_disturbed else MAX_SOURCE_NOISE
        is_harmful = is_noisy and len(window.noise) > 0 and bool(np.median(window.noise) > limit)
        self._relapses = (self._relapses + 1) * self._has_relapsed
        self._had_artefact, self._has_relapsed = bool(reason), False
        return is_harmful or self._relapses >= FLICKER_WINDOWS
