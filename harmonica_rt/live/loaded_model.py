"""A model made ready for the live path, at the start or at a reload."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from harmonica_rt.decoder import Decoder
from harmonica_rt.errors import InputError
from harmonica_rt.frames import is_same_rate
from harmonica_rt.live.streams.layout import Signal
from harmonica_rt.model import Model
from harmonica_rt.units import conversion


@dataclass(frozen=True)
class ModelChoice:
    path: Path
    read: Callable[[], Model]  # from `path`, less any units that are left out
    scale: float | None = None
    adapt: bool = False
    estimate_angle: bool = False

    def load(self, has_angle: bool) -> Decoder:
        model = self.read()
        if model.follows_time:
            raise InputError(
                f"{self.path} follows the time within its own recording, so it cannot decode a live stream. "
                "Calibrate with --conditioning angle or none."
            )
        if model.angle_axes and not has_angle and not self.estimate_angle:
            raise InputError(
                f"{self.path} follows the joint angle. Give --angle-stream or --angle-channel, "
                "or take it from the EMG with --estimate-angle."
            )
        decoder = Decoder(model, scale=self.scale, adapt=self.adapt, estimate_angle=self.estimate_angle)
        decoder.never_wait()
        return decoder

    def reload(self, has_angle: bool, given: Signal) -> Decoder:
        """As `load`, for streams that hold `given`."""
        decoder = self.load(has_angle)
        wanted = Signal.of(decoder.model)
        if (
            not is_same_rate(given.rate_hz, wanted.rate_hz)
            or wanted.channel_count != given.channel_count
            or (wanted.labels != given.labels and set(wanted.labels) & set(given.labels))
            or (has_angle and wanted.dofs > given.dofs)
            or conversion(given.angle_unit, wanted.angle_unit) != 1
        ):
            raise InputError(f"{self.path} is for another rate, channels or angle. Restart to use it.")
        return decoder
