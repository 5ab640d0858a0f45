"""A model made ready for the live path, at the start or at a reload."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from harmonica_rt.columns.units import conversion
from harmonica_rt.errors import InputError
from harmonica_rt.live.streams.layout import Signal
from harmonica_rt.model import Model
from harmonica_rt.model_parts.frames import is_same_rate
from harmonica_rt.trial.conductor import Choices, Conductor, Successor


@dataclass(frozen=True)
class ModelChoice:
    path: Path
    read: Callable[[], Model]  # from `path`, less any units that are left out
    scale: float | None = None
    adapt: bool = False
    estimate_angle: bool = False

    def load(self, conductor: Conductor, has_angle: bool, given: Signal | None = None) -> Successor:
        """At a reload, the streams hold `given`."""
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
        if given and not _fits(Signal.of(model), given, has_angle):
            raise InputError(f"{self.path} is for another rate, channels or angle. Restart to use it.")
        choices = Choices(self.scale, self.adapt, self.estimate_angle)
        successor = conductor.prepare(model, self.path.name, choices)
        successor.decoder.never_wait()
        return successor


def _fits(wanted: Signal, given: Signal, has_angle: bool) -> bool:
    return (
        is_same_rate(given.rate_hz, wanted.rate_hz)
        and wanted.channel_count == given.channel_count
        and (wanted.labels == given.labels or set(wanted.labels).isdisjoint(given.labels))
        and (wanted.dofs <= given.dofs or not has_angle)
        and conversion(given.angle_unit, wanted.angle_unit) == 1
    )
