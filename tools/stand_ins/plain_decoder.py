"""An online decoder as it is usually written in numpy, to time ours against.

Each chunk is band-passed, extended, whitened and projected on the separation vectors, and peaks over a
threshold are picked. It does not follow the angle, peel or check channels.
"""

import numpy as np
from scipy import signal

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.model import Model

EXTENDED_CHANNELS = 1000  # the field's usual target for channels times delays


class PlainDecoder:
    """Its matrices are random: only their sizes bear on the time."""

    def __init__(self, model: Model, delays: int | None = None) -> None:
        channels, rng = model.channel_count, np.random.default_rng(0)
        self._delays = delays or -(-EXTENDED_CHANNELS // channels)
        width = self._delays * channels
        self._sos = model.grids[0].sos
        self._filter_state = np.zeros((len(self._sos), 2, channels))
        self._earlier_emg = np.zeros((self._delays - 1, channels), np.float32)
        self._whitening = rng.standard_normal((width, width), np.float32) / width**0.5
        self._separators = rng.standard_normal((width, len(model.units)), np.float32) / width**0.5
        self._earlier_pulses = np.zeros((2, len(model.units)), np.float32)

    def push(self, emg: Floats, _angle: Floats) -> tuple[Ints, ...]:
        """The samples and units of the chunk's spikes."""
        filtered, self._filter_state = signal.sosfilt(self._sos, emg, axis=0, zi=self._filter_state)
        recent = np.concatenate([self._earlier_emg, filtered], dtype=np.float32)
        extended = np.hstack([recent[delay : delay + len(emg)] for delay in range(self._delays)])
        sources = extended @ self._whitening @ self._separators
        pulses = np.concatenate([self._earlier_pulses, sources * np.abs(sources)])
        self._earlier_emg, self._earlier_pulses = recent[len(emg) :], pulses[-2:]
        middle = pulses[1:-1]
        return np.nonzero((middle > pulses[:-2]) & (middle >= pulses[2:]) & (middle > 0.25))
