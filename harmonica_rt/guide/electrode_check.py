"""Looks for bad electrodes while a calibration is recorded, so that they can be mended in time."""

import numpy as np

from harmonica_rt.arrays import Floats
from harmonica_rt.columns.electrodes import broken_channels, outlying_channels
from harmonica_rt.columns.naming import as_ranges

CHECK_S = 1.5  # of signal, for each check


class ElectrodeCheck:
    def __init__(self) -> None:
        self._unchecked: list[Floats] = []
        self._reported: set[int] = set()

    def add(self, emg: Floats, rate_hz: float) -> list[str]:
        """Warnings of channels that have not been named before."""
        self._unchecked.append(emg)
        if sum(map(len, self._unchecked)) < CHECK_S * rate_hz:
            return []
        emg, self._unchecked = np.concatenate(self._unchecked), []
        channels = np.arange(emg.shape[1])
        bad = broken_channels(emg, channels, rate_hz)
        if len(rest := np.setdiff1d(channels, [each.channel for each in bad])) > 3:
            bad += outlying_channels(np.nan_to_num(np.diff(emg[:, rest], axis=0), posinf=0, neginf=0), rest)
        warnings = []
        for fault in sorted({each.fault for each in bad}):
            if new := sorted({each.channel for each in bad if each.fault == fault} - self._reported):
                self._reported.update(new)
                warnings.append(
                    f"Warning: these channels are {fault}: {as_ranges(new)}. Calibration may leave them "
                    "out. To mend them first, stop with Ctrl-C."
                )
        return warnings
