"""A recording with its motor units."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from harmonica_rt.arrays import Flags, Floats, Ints
from harmonica_rt.model import Model
from harmonica_rt.recording import Recording
from harmonica_rt.spikes import Spikes


@dataclass(frozen=True, eq=False)
class Train:
    """One unit in one trial. Samples count from the start of the recording that was given."""

    id: int
    grid: str
    samples: Ints  # of its discharges
    trusted: Flags  # by discharge
    source: Floats  # by sample: about 1 at a discharge
    accuracy: float  # the estimated F1
    unreadable: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))  # starts and ends
    muap: Floats | None = None  # (frames, channels), band-passed; NaN on the channels that are not its grid's

    @property
    def pulses(self) -> Floats:
        """The source times its size, which is how the field's measures and editors take it."""
        return self.source * np.abs(self.source)


@dataclass(frozen=True, eq=False)
class Decomposition:
    recording: Recording
    grids: Mapping[str, Ints]  # each one's good channels
    units: tuple[Train, ...]
    warnings: tuple[str, ...] = ()

    @staticmethod
    def decoded(model: Model, recording: Recording, spikes: Spikes, frames: Floats) -> "Decomposition":
        """`frames` are the live decoder's sources, which are decimated and lag behind the discharges."""
        samples, units = np.arange(len(recording.emg)), []
        names = [grid.name for grid in model.grids for _ in grid.units]
        for column, (name, unit) in enumerate(zip(names, model.units, strict=True)):
            places = (np.arange(len(frames)) - unit.lead_frames) * model.decimation
            source = np.interp(samples, places, np.nan_to_num(frames[:, column], posinf=0, neginf=0), right=0)
            own = spikes.where((spikes.units == unit.id) & (spikes.samples >= 0))
            units.append(
                Train(unit.id, name, own.samples, own.trusted, source.astype(np.float32), unit.quality.f1)
            )
        return Decomposition(recording, {grid.name: grid.channels for grid in model.grids}, tuple(units))

    @property
    def force(self) -> Floats | None:
        """The recording's first target."""
        return next(iter(self.recording.targets.values()), None)
