"""What an earlier model or trial hands on to a recording."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from harmonica_calibrate.contracts import Heritage
from harmonica_calibrate.inheriting.heritage import converted, on_channels
from harmonica_calibrate.preparing.front_end import FrontEnd
from harmonica_rt.arrays import Ints
from harmonica_rt.columns.units import conversion
from harmonica_rt.errors import InputError
from harmonica_rt.model_parts.frames import choose_decimation, is_same_rate
from harmonica_rt.recording import Recording


@dataclass(frozen=True, eq=False)
class Ancestry:
    name: str  # for messages
    rate_hz: float
    channel_count: int
    decimation: float
    emg_unit: str
    angle_unit: str
    grids: Mapping[str, Sequence[int]] | None  # for a recording that names none
    heritages: Sequence[tuple[Ints, Heritage]]  # each with its channels
    next_id: int

    def check(self, recording: Recording) -> None:
        mend = f"Record as for {self.name}."
        if not is_same_rate(recording.rate_hz, self.rate_hz) or recording.emg.shape[1] != self.channel_count:
            raise InputError(
                f"The recording has {recording.emg.shape[1]} channels at {recording.rate_hz:g} Hz, but "
                f"{self.name} has {self.channel_count} at {self.rate_hz:g} Hz. {mend}"
            )
        angles = max(
            (sum(axis.kind == "angle" for axis in each.axes) for _, each in self.heritages), default=0
        )
        if recording.angle is not None and angles and recording.angle.shape[1] != angles:
            raise InputError(
                f"The recording has {recording.angle.shape[1]} angle(s), but {self.name} follows "
                f"{angles}. {mend}"
            )

    def heritage(self, front: FrontEnd, recording: Recording) -> Heritage | None:
        """Of the old grid that has most of these channels, in the recording's units and frames."""
        shared = [each for each in self.heritages if np.isin(each[0], front.channels).mean() > 0.5]
        if not shared:
            return None
        channels, heritage = max(shared, key=lambda each: np.isin(each[0], front.channels).sum())
        heritage = converted(
            heritage,
            conversion(self.emg_unit, recording.emg_unit),
            conversion(self.angle_unit, recording.angle_unit),
            choose_decimation(recording.rate_hz) / self.decimation,
        )
        return on_channels(heritage, channels, front.channels, front.stretches[-1].covariance)
