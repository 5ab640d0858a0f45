"""Compares the outputs with a regression on EMG amplitude that is tuned on the very take it is scored on.

python -m tools.accuracy.control [--seeds 7100 7101]
python -m tools.accuracy.control --real CALIBRATION LATER... [--target COLUMN] [--split SECONDS]

Simulated muscles have one effort or two fingers, and are used freely, while they tire and the grid creeps,
and after the grid is put on again. Real recordings need targets. With --split, one file gives both takes.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from harmonica_calibrate import calibrate
from harmonica_rt import Decoder, Model, Recording, load_recording
from harmonica_rt.scoring.amplitude import SETTLED_S, compare_outputs
from tools.accuracy.sitting import sitting_muscle
from tools.takes.control import held, record_efforts, roaming

TOP, TIRED_S = 0.4, 40.0
CALIBRATIONS: dict[str, dict[str, tuple[float, ...]]] = {
    "one effort": {"effort": (0.06, 0.12, 0.22, TOP)},
    "two fingers": {"index": (0.14, 0, TOP, 0, 0.27), "middle": (0, 0.14, 0, TOP, 0.27)},
}

Row = tuple[float, float, float]  # the outputs' error, the amplitude's, and the share of the time usable


def judge(
    model: Model, calibration: Recording, later: Recording, adapt: bool, first_s: float = SETTLED_S
) -> Row:
    rows = Decoder(model, adapt=adapt).push_with_outputs(later.emg, later.angle)[1]
    samples, values = (
        np.array([row.sample for row in rows]),
        np.array([[*row.values.values()] for row in rows]),
    )
    usable_share = float(np.mean([row.usable for row in rows]))
    return *compare_outputs(calibration, later, samples, values, first_s), usable_share


def simulated(seed: int) -> Iterator[tuple[str, Row]]:
    muscle = sitting_muscle(seed)
    for name, steps in CALIBRATIONS.items():
        stairs = {finger: held(each, 40 / len(each), muscle.rate_hz) for finger, each in steps.items()}
        calibration = record_efforts(muscle, stairs, 0, is_sweep=True)
        model = calibrate(calibration)
        free, long = (
            {
                finger: roaming(TOP, seconds, muscle.rate_hz, seed + seconds + at)
                for at, finger in enumerate(steps)
            }
            for seconds in (30, 60)
        )
        yield f"{name}, free", judge(model, calibration, record_efforts(muscle, free, 1), True)
        tired = record_efforts(muscle, long, 2, tired_by_s=TIRED_S)
        yield f"{name}, tired and crept", judge(model, calibration, tired, True, TIRED_S)
        yield f"{name}, tired and crept, frozen", judge(model, calibration, tired, False, TIRED_S)
        again = replace(record_efforts(muscle, stairs, 3, is_sweep=True, shift_mm=-5), targets={})
        model, moved = calibrate(again, start_from=model), record_efforts(muscle, free, 4, shift_mm=-5)
        yield f"{name}, put on again, `--from` with no targets", judge(model, calibration, moved, True)


def real(paths: list[Path], target: str | None, split_s: float | None) -> Iterator[tuple[str, Row]]:
    calibration = load_recording(paths[0], target=target, end=split_s)
    model = calibrate(calibration)
    for path in paths[1:] or paths:
        later = load_recording(path, target=target, start=split_s)
        yield f"{path.stem}, with {len(model.units)} units", judge(model, calibration, later, False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, nargs="+", default=[7100, 7101])
    parser.add_argument("--real", type=Path, nargs="+", metavar="RECORDING")
    parser.add_argument("--target")
    parser.add_argument("--split", type=float)
    options = parser.parse_args()
    runs = (
        [real(options.real, options.target, options.split)] if options.real else map(simulated, options.seeds)
    )
    by_take = defaultdict(list)
    for take, row in (each for run in runs for each in run):
        by_take[take].append(row)
    print("| take | error | of amplitude | ratio | usable |\n|---|---:|---:|---:|---:|")
    for take, rows in by_take.items():
        ours, amplitudes, usable = np.mean(rows, axis=0)
        print(f"| {take} | {ours:.1%} | {amplitudes:.1%} | {ours / amplitudes:.2f} | {usable:.1%} |")


if __name__ == "__main__":
    main()
