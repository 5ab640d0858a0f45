"""Times the whole `calibrate` command on one thread, and other ways and programs beside it.

python -m tools.speed.calibration [RECORDING...] [--against CHECKOUT] [--repeats 10] [--turns 1]

The default is 10 s of 70 and of 320 simulated channels. --repeats adds each recording that many times over.
"""

import argparse
import os
import subprocess
import tempfile
import time
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harmonica_rt import load_recording, save_recording
from harmonica_rt.model_parts.limits import check_calibrated_length
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.simulation.take import record_take
from harmonica_rt.workflows.child import child_process
from tools.speed.long_session import peak_mb

THREAD_SETTINGS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


class Run(NamedTuple):
    arguments: tuple[object, ...]
    module: str = "harmonica_rt"
    threads: int = 1
    is_crowded: bool = False
    checkout: Path = Path(__file__).parents[2]


def seconds_and_mb(run: Run) -> tuple[float, float]:
    environment = os.environ | dict.fromkeys(THREAD_SETTINGS, str(run.threads))
    environment["PYTHONPATH"] = os.pathsep.join([str(run.checkout), str(run.checkout / "calibrate")])
    with child_process("-c", "while True: pass") if run.is_crowded else nullcontext():
        start_s = time.perf_counter()
        most_mb = peak_mb(
            *run.arguments, module=run.module, env=environment, cwd=run.checkout, stdout=subprocess.DEVNULL
        )
        return time.perf_counter() - start_s, most_mb


def simulated(folder: Path, channels: int) -> Path:
    path = folder / f"{channels}-channels.h5"
    save_recording(record_take(Muscle(700, channels=channels, units=56), 10), path)
    return path


def repeated(recording: Path, times: int, folder: Path) -> Path:
    take, path = load_recording(recording), folder / f"{recording.stem}-repeated.h5"
    check_calibrated_length(times * take.duration_s)
    angle = None if take.angle is None else np.tile(take.angle, (times, 1))
    targets = {name: np.tile(each, times) for name, each in take.targets.items()}
    save_recording(replace(take, emg=np.tile(take.emg, (times, 1)), angle=angle, targets=targets), path)
    return path


def runs_on(recording: Path, folder: Path, against: Path | None, repeats: int) -> dict[str, Run]:
    output = "-o", folder / "model.h5", "--overwrite"
    plain = Run(("calibrate", recording, *output))
    runs = {
        "`calibrate`": plain,
        "on two threads": plain._replace(threads=2),
        "on two, beside a busy process": plain._replace(threads=2, is_crowded=True),
        "`decompose`": Run(("decompose", recording, "-o", folder / "units.csv", "--overwrite")),
        "the `cbss` comparator": Run((recording,), "tools.speed.static_separation"),
    }
    if against:
        runs["the other checkout"] = plain._replace(checkout=against.resolve())
    if repeats > 1:
        runs[f"{repeats} times over"] = Run(("calibrate", repeated(recording, repeats, folder), *output))
    return runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, nargs="*")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--turns", type=int, default=1)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for recording in options.recordings or [simulated(folder, each) for each in (70, 320)]:
            runs = runs_on(recording.resolve(), folder, options.against, options.repeats)
            turns = [[seconds_and_mb(run) for run in runs.values()] for _ in range(options.turns)]
            medians = np.median(turns, axis=0)
            print(f"| {recording.stem} | s | x the first | MB |\n|---|---:|---:|---:|")
            for run, (seconds, most_mb) in zip(runs, medians, strict=True):
                print(
                    f"| {run} | {seconds:.1f} | {seconds / medians[0, 0]:.2f} | {most_mb:.0f} |", flush=True
                )


if __name__ == "__main__":
    main()
