"""The part of one grid's recording that one level of effort is fitted to."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from harmonica_calibrate.preparing import screening
from harmonica_rt.arrays import Flags, Floats, Ints


@dataclass(frozen=True, eq=False)
class Stretch:
    """Its visits are joined end to end, with frames that are not usable between them."""

    frames: Ints  # of the recording
    emg: Floats  # (frames, good channels); 0 where not usable
    usable: Flags

    @cached_property
    def covariance(self) -> Floats:
        return np.asarray(self.emg.T @ self.emg / np.float32(np.count_nonzero(self.usable)))

    @property
    def usable_frames(self) -> Ints:
        return self.frames[self.usable]


def cut_stretch(emg: Floats, lost: Flags, at_level: Flags, rate_hz: float) -> Stretch:
    """Rest and artefacts are judged against the level's own power."""
    # Screening leaves the frames around a gap out, so each visit brings those with it.
    frames = np.flatnonzero(maximum_filter1d(at_level, 2 * round(screening.SETTLING_S * rate_hz) + 1))
    is_joint = np.diff(frames, prepend=-1) > 1
    some = emg[frames]
    usable = screening.usable_frames(some, lost[frames] | is_joint, rate_hz) & at_level[frames]
    some[~usable] = 0
    return Stretch(frames, some, usable)
