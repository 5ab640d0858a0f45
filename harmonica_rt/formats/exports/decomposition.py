"""A recording with its decoded units, as editors want it."""

from dataclasses import dataclass

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.model import Model
from harmonica_rt.recording import Recording
from harmonica_rt.spikes import Spikes


@dataclass(frozen=True, eq=False)
class Decomposition:
    model: Model
    recording: Recording
    spikes: Spikes
    sources: Floats  # (samples, units), each with its peaks on its spikes

    @staticmethod
    def of(model: Model, recording: Recording, spikes: Spikes, frames: Floats) -> "Decomposition":
        """`frames` are the decoder's sources, which are decimated and lag behind the discharges."""
        samples = np.arange(len(recording.emg))
        sources = np.empty((len(samples), len(model.units)), np.float32)
        for column, unit in enumerate(model.units):
            places = (np.arange(len(frames)) - unit.lead_frames) * model.decimation
            sources[:, column] = np.interp(samples, places, finite(frames[:, column]), right=0)
        return Decomposition(model, recording, spikes.where(spikes.samples >= 0), sources)

    def trains(self, *, only_untrusted: bool = False) -> list[Ints]:
        """In the order of the model's units."""
        spikes = self.spikes.where(~self.spikes.trusted) if only_untrusted else self.spikes
        return [spikes.train(unit.id) for unit in self.model.units]

    @property
    def reference(self) -> Floats:
        """What editors draw behind the spikes: the first target, or the first angle, or else a constant."""
        return next(iter(self.auxiliaries.values()), np.ones(len(self.sources), np.float32))

    @property
    def auxiliaries(self) -> dict[str, Floats]:
        """The targets and the angles, by name."""
        angles = () if self.recording.angle is None else self.recording.angle.T
        named = {**self.recording.targets, **{f"angle {dof}": each for dof, each in enumerate(angles)}}
        return {name: finite(values) for name, values in named.items()}


@dataclass(frozen=True, eq=False)
class EditedTrains:
    trains: dict[int, Ints]  # by unit id, counted from 0
    signal_samples: int | None  # where the file holds the EMG too, and counts from that EMG's start


def finite(values: Floats) -> Floats:
    """Editors filter what they are given, so a NaN would spread."""
    return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)


def ids_if_all_left(exported: list[int], count: int) -> list[int]:
    """Where units were added or deleted, places no longer tell ids, so all get new ones."""
    first_new = max(exported, default=-1) + 1
    return exported if len(exported) == count else list(range(first_new, first_new + count))
