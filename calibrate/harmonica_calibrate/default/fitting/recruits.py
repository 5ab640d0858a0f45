"""Lets a level read the units that the next one recruits, by adding some of their spikes to its signal.

A level is in use up to an effort at which those begin to fire. Filters that had never met them would take
them for other units, and each would be out of view until the level changed.
"""

from dataclasses import replace

import numpy as np

from harmonica_calibrate.default.features.observations import Observations
from harmonica_calibrate.default.pooling.joining import Joined
from harmonica_calibrate.default.trains import SLOT_FRAMES, Trains, at_slots, no_trains
from harmonica_calibrate.default.units.waveforms import Waveforms, peel

# Enough to set a detector by. More would cost the level's own units, which mostly fire without them.
BOUTS, BOUT_SPIKES = 10, 4
INTERVAL_SLOTS = (5, 9)  # from and below: a unit that has just been recruited fires at about 10 Hz


def with_recruits(
    observed: Observations, units: Trains, joined: Joined, recruits: Waveforms
) -> tuple[Observations, Trains, Joined]:
    """The recruits come last. The components are now the steadied ones, with their spikes."""
    made_up = _bouts(len(recruits), observed)
    signal = peel(observed, made_up, recruits, share=-1).residual
    return (
        replace(observed, components=signal, unmixing=None),
        units + made_up,
        replace(joined, trains=joined.trains + made_up, waveforms=joined.waveforms + recruits),
    )


def _bouts(count: int, observed: Observations) -> Trains:
    rng, usable = np.random.default_rng(0), np.flatnonzero(at_slots(observed.usable).cpu().numpy())
    silent, part = no_trains(count, observed.usable), len(usable) // BOUTS
    starts = part * np.arange(BOUTS)[:, None] + rng.integers(
        max(part - BOUT_SPIKES * INTERVAL_SLOTS[0], 1), size=(count, BOUTS, 1)
    )
    steps = rng.integers(*INTERVAL_SLOTS, (count, BOUTS, BOUT_SPIKES)).cumsum(2) - INTERVAL_SLOTS[0]
    slots = silent.frames.new_tensor(usable.take(starts + steps, mode="clip")).flatten(1)
    within = silent.frames.new_tensor(rng.integers(-SLOT_FRAMES // 2, SLOT_FRAMES // 2, silent.frames.shape))
    return replace(silent, frames=silent.frames + within, weights=silent.weights.scatter(1, slots, 1.0))
