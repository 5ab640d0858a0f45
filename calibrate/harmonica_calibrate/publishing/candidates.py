"""Each fitted unit on its own stretch, and what can be said against it there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harmonica_calibrate.contracts import Fit
from harmonica_calibrate.preparing.stretches import Stretch
from harmonica_calibrate.publishing import measures
from harmonica_calibrate.publishing.tracing import Trace, trace_units
from harmonica_calibrate.settings import Settings
from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.model import Axis, Level, MotorUnit

LEAST_PUBLISHED_SPIKES = 15
HIGHEST_RATE_HZ = 50.0
LEAST_INTERVAL_VARIATION = 0.03  # mains and machines are steadier than any motor neuron


@dataclass(frozen=True, eq=False)
class Candidate:
    stretch: Stretch
    level: Level
    unit: MotorUnit
    trace: Trace  # in the stretch's frames
    key: int  # as in `Fit`
    lateness_frames: int
    is_recruit: bool

    @cached_property
    def peaks(self) -> Ints:
        """In the recording's frames."""
        return self.stretch.frames[self.trace.peaks]

    @property
    def fires(self) -> bool:
        return len(self.peaks) >= LEAST_PUBLISHED_SPIKES

    def fault(self, settings: Settings, rate_hz: float) -> str:
        """Why it cannot be published, or ""."""
        if not (self.fires or self.is_recruit):
            return f"fewer than {LEAST_PUBLISHED_SPIKES} spikes"
        if not self.unit.quality.f1 >= settings.min_quality:
            return f"estimated F1 under {settings.min_quality:g}"
        if self.is_recruit:
            return ""
        if fault := rhythm_fault(self.peaks, rate_hz):
            return fault
        if 1000 * self.unit.delay_frames / rate_hz > (settings.max_delay_ms or np.inf):
            return f"delay over {settings.max_delay_ms:g} ms"
        return ""


def rhythm_fault(spikes: Ints, rate_hz: float) -> str:
    """Why no motor neuron fires so, or ""."""
    firing_hz, variation = measures.rate_and_variation(spikes, rate_hz)
    if firing_hz > HIGHEST_RATE_HZ:
        return f"fires at {firing_hz:.0f} Hz, faster than one motor unit"
    return "as regular as a machine" if variation < LEAST_INTERVAL_VARIATION else ""


def read_stretch(stretch: Stretch, fit: Fit, axes: tuple[Axis, ...], places: Floats) -> list[Candidate]:
    """`places` are the recording's."""
    traces = trace_units(fit.level, axes, stretch.emg @ fit.level.spatial, places[stretch.frames])
    are_recruits = [key in fit.recruits for key in fit.keys]
    rows = zip(fit.level.motor_units, traces, fit.keys, fit.lateness_frames, are_recruits, strict=True)
    return [Candidate(stretch, fit.level, *row) for row in rows]
