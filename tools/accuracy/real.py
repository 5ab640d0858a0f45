"""Calibrates on stretches of a real recording, and tabulates the units. Run it before and after any change.

    python -m tools.accuracy.real otb_testfile.mat
    python -m tools.accuracy.real otb_testfile.mat --stretch 6 18 --later 18 28 --slide 4

A real recording has no true spikes. So the table has the units that are published, beside those of static
filters, and how many of them fire regularly, by their trusted spikes, in the later stretch.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np

from harmonica_calibrate import Settings, calibrate
from harmonica_rt import Decoder, InputError, Model, Recording, load_recording
from harmonica_rt.arrays import Ints
from harmonica_rt.scoring.agreement import is_duplicate
from tools.accuracy.movements import MOVEMENTS, moved

LEAST_SPIKES, MOST_VARIATION = 25, 0.35  # of a regular unit, and of its intervals
SWEEP_HZ, LATER_SWEEP_HZ = 0.33, 0.21


def regular_units(model: Model, later: Recording) -> int:
    spikes = Decoder(model).push(later.emg, later.angle)
    spikes = spikes.where(spikes.trusted)
    regular: list[Ints] = []
    for train in (spikes.train(unit.id) for unit in model.units):
        intervals = np.diff(train)
        is_regular = len(train) >= LEAST_SPIKES and intervals.std() < MOST_VARIATION * intervals.mean()
        if is_regular and not any(is_duplicate(train, other, later.rate_hz) for other in regular):
            regular.append(train)
    return len(regular)


def stretches(duration_s: float, length_s: float, step_s: float) -> list[tuple[float, float]]:
    """Those of one length, and then the whole."""
    starts_s = np.arange(0, duration_s - length_s, step_s).tolist()
    return [*((start_s, start_s + length_s) for start_s in starts_s), (0, duration_s)]


def outcome(take: Recording, later: Recording, settings: Settings) -> tuple[int, int, str]:
    """The published units, the regular ones, and what the filters follow."""
    try:
        model = calibrate(take, settings)
    except InputError as error:
        return 0, 0, f"refused: {error}"
    follows = model.axes[0].kind if len(model.units[0].output.compensator) else "nothing"
    return len(model.units), regular_units(model, later), follows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recording", type=Path)
    add_span = partial(parser.add_argument, type=float, nargs=2, metavar=("START", "END"))
    add_span("--stretch", action="append", help="else each 10 s, 4 s apart, and the whole")
    add_span("--later", help="a steady stretch to decode; else the middle third")
    for name, movement in MOVEMENTS.items():
        parser.add_argument(f"--{name}", type=float, default=0, metavar="REACH", help=movement.__doc__)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    def take(span_s: tuple[float, float], sweep_hz: float) -> Recording:
        recording = load_recording(options.recording, start=span_s[0], end=span_s[1])
        reaches = {name: reach for name in MOVEMENTS if (reach := getattr(options, name))}
        return moved(recording, sweep_hz, **reaches) if reaches else recording

    try:
        duration_s = load_recording(options.recording).duration_s
        later = take(options.later or (duration_s / 3, 2 * duration_s / 3), LATER_SWEEP_HZ)
        print("| seconds | units | regular | follows | units, static | regular, static |")
        print("|---" * 6 + "|")
        for start_s, end_s in options.stretch or stretches(duration_s, 10, 4):
            fitted = take((start_s, end_s), SWEEP_HZ)
            chosen = outcome(fitted, later, Settings(seed=options.seed))
            static = outcome(fitted, later, Settings(seed=options.seed, conditioning="none"))[:2]
            print(f"| {start_s:g} to {end_s:g}", *chosen, *static, sep=" | ", end=" |\n", flush=True)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
