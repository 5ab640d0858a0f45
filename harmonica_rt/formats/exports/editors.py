"""What the exports for editors share: a delay, a reference signal, and the ids of trains that come back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from harmonica_rt.arrays import Floats, Ints
from harmonica_rt.physiology.decomposition import Decomposition, Train
from harmonica_rt.recording import Recording
from harmonica_rt.scoring.matching import score

_EDITORS_DELAY_S = 0.008  # they fit a filter to the samples up to each spike, so those must hold its waveform
_LEAST_SAME_F1 = 0.5  # of an edited train against the exported one


def editors_delay(rate_hz: float) -> int:
    return round(_EDITORS_DELAY_S * rate_hz)


def delayed_units(result: Decomposition) -> list[Train]:
    delay, samples = editors_delay(result.recording.rate_hz), len(result.recording.emg)
    return [
        replace(
            unit,
            samples=unit.samples[kept] + delay,
            trusted=unit.trusted[kept],
            source=delayed(unit.source, delay),
            unreadable=np.minimum(unit.unreadable + delay, samples),
        )
        for unit in result.units
        for kept in [unit.samples + delay < samples]
    ]


def delayed(series: Floats, samples: int) -> Floats:
    return np.pad(series, (samples, 0), mode="edge")[: len(series)]


def auxiliaries(recording: Recording) -> dict[str, Floats]:
    """The targets and the angles, by name."""
    angles = () if recording.angle is None else recording.angle.T
    named = {**recording.targets, **{f"angle {dof}": each for dof, each in enumerate(angles)}}
    return {name: finite(values) for name, values in named.items()}


def reference(recording: Recording) -> Floats:
    """What editors draw behind the spikes: the first target, or the first angle, or else a constant."""
    return next(iter(auxiliaries(recording).values()), np.ones(len(recording.emg), np.float32))


def reference_note(recording: Recording) -> str:
    """Editors take any reference for a force in % MVC, and say nothing."""
    if not (named := auxiliaries(recording)):
        return "Warning: There is no force, so the reference is a constant 1. Name one with --target."
    name, values = next(iter(named.items()))
    return (
        f"The reference is {name!r}, from {values.min():.3g} to {values.max():.3g}. "
        "The editor gives thresholds on that scale, even where it calls them % MVC."
    )


@dataclass(frozen=True, eq=False)
class EditedTrains:
    trains: dict[int, Ints]  # by unit id, counted from 0
    signal_samples: int | None  # of the EMG that they were edited on, where that is known
    counts_from_file: bool = False  # and not from the start of that EMG


def finite(values: Floats) -> Floats:
    """Editors filter what they are given, so a NaN would spread."""
    return np.nan_to_num(values, nan=0.0, posinf=0.0, neginf=0.0)


def under_exported_ids(
    edited: Sequence[Ints], exported: Mapping[int, Ints], rate_hz: float
) -> dict[int, Ints]:
    """Editors remove, add and reorder units, so a train takes the id of the one that it was, if any."""
    old_ids, new_ids = list(exported), count(max(exported, default=-1) + 1)
    trains = {}
    for match in score(dict(enumerate(edited)), list(exported.values()), rate_hz).matches:
        is_same = not match.duplicate and match.agreement.f1 >= _LEAST_SAME_F1
        unit = old_ids[match.true_unit] if is_same and match.true_unit is not None else next(new_ids)
        trains[unit] = edited[match.unit]
    return trains
