"""Each fitted unit on its own stretch, and what can be said against it there."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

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

    @cached_property
    def peaks(self) -> Ints:
        """In the recording's frames."""
        return self.stretch.frames[self.trace.peaks]

    def fault(self, settings: Settings, rate_hz: float) -> str:
        """Why it cannot be published, or ""."""
        if len(self.peaks) < LEAST_PUBLISHED_SPIKES:
            return f"fewer than {LEAST_PUBLISHED_SPIKES} spikes"
        if not self.unit.quality.f1 >= settings.min_quality:
            return f"estimated F1 under {settings.min_quality:g}"
        firing_hz, variation = measures.rate_and_variation(self.peaks, rate_hz)
        if firing_hz > HIGHEST_RATE_HZ:
            return f"fires at {firing_hz:.0f} Hz, faster than one motor unit"
        if variation < LEAST_INTERVAL_VARIATION:
            return "as regular as a machine"
        if 1000 * self.unit.delay_frames / rate_hz > (settings.max_delay_ms or np.inf):
            return f"delay over {settings.max_delay_ms:g} ms"
        return ""


def read_stretch(stretch: Stretch, level: Level, axes: tuple[Axis, ...], places: Floats) -> list[Candidate]:
    """With the level's filters, which may be of another stretch. `places` are the recording's."""
    traces = trace_units(level, axes, stretch.emg @ level.spatial, places[stretch.frames])
    return [Candidate(stretch, level, unit, trace) for unit, trace in traces.items()]
