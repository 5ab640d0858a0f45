"""Times the whole `calibrate` command: on two threads and on one, alone and beside a busy process.

python -m tools.speed.calibration [RECORDING...] [--against PROGRAM] [--turns 1]

PROGRAM is another installation's `harmonica-rt`. The default is 10 s of 70 and of 320 simulated channels.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from statistics import median
from typing import NamedTuple

from harmonica_rt import save_recording
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.simulation.take import record_take
from harmonica_rt.workflows.child import child_process

OURS = [sys.executable, "-m", "harmonica_rt"]
THREAD_SETTINGS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")


class Run(NamedTuple):
    program: list[str]
    threads: int
    is_crowded: bool = False


def seconds(run: Run, recording: Path, model: Path) -> float:
    environment = os.environ | dict.fromkeys(THREAD_SETTINGS, str(run.threads))
    with child_process("-c", "while True: pass") if run.is_crowded else nullcontext():
        command = [*run.program, "calibrate", str(recording), "-o", str(model), "--overwrite"]
        start_s = time.perf_counter()
        subprocess.run(command, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start_s


def simulated(folder: Path, channels: int) -> Path:
    save_recording(
        record_take(Muscle(700, channels=channels, units=56), 10), path := folder / f"{channels}-channels.h5"
    )
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path, nargs="*")
    parser.add_argument("--against", metavar="PROGRAM")
    parser.add_argument("--turns", type=int, default=1)
    options = parser.parse_args()
    runs = {"2 threads": Run(OURS, 2), "1 thread": Run(OURS, 1), "2, crowded": Run(OURS, 2, is_crowded=True)}
    if options.against:
        runs["the other, 2 threads"] = Run([options.against], 2)
    print(f"| s (x the first) | {' | '.join(runs)} |\n|---|{'---:|' * len(runs)}", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for recording in options.recordings or [simulated(Path(folder), each) for each in (70, 320)]:
            turns = [
                [seconds(run, recording, Path(folder, "model.h5")) for run in runs.values()]
                for _ in range(options.turns)
            ]
            medians = [median(each) for each in zip(*turns, strict=True)]
            cells = [f"{each:.1f} ({each / medians[0]:.2f})" for each in medians]
            print(f"| {recording.stem} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
