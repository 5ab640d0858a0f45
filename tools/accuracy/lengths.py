"""Calibrates one simulated muscle from recordings of several lengths: time, memory, and units recovered.

python -m tools.accuracy.lengths [--seconds 10 100] [--channels 320] [--dofs 1] [--tissue-lag-s 0]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import fmean

from harmonica_rt import Decoder, Model, Recording, load_model, save_recording
from harmonica_rt.scoring.matching import score
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.simulation.take import record_take

HEADER = (
    "| recording s | calibration s | x the first | peak GB | published | F1 >= 0.95 | unsound "
    "| error of stated F1 | follows |"
)


def calibrate(session: Path, model: Path) -> tuple[float, float]:
    """The command's wall time in seconds and its peak memory in GB."""
    if sys.platform == "win32":
        raise SystemExit("Measuring a command's peak memory needs Linux or macOS.")
    command = [sys.executable, "-m", "harmonica_rt", "calibrate", str(session), "-o", str(model)]
    start_s, process = time.perf_counter(), subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"Calibration of {session.name} failed.")
    return time.perf_counter() - start_s, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def accuracy(model: Model, unseen: Recording) -> list[str]:
    spikes = Decoder(model).push(unseen.emg, unseen.angle)
    trains = {unit.id: spikes.train(unit.id) for unit in model.units}
    result = score(trains, unseen.true_spikes, unseen.rate_hz)
    pairs = zip(model.units, result.matches, strict=True)
    error = fmean(abs(unit.quality.f1 - match.agreement.f1) for unit, match in pairs)
    counts = len(model.units), result.yield_at(0.95), result.unsound
    return [*map(str, counts), f"{error:.3f}", ", ".join(axis.kind for axis in model.axes)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, nargs="+", default=[10, 100])
    parser.add_argument("--channels", type=int, default=320)
    parser.add_argument("--dofs", type=int, default=1)
    parser.add_argument("--tissue-lag-s", type=float, default=0.0)
    options = parser.parse_args()
    muscle = Muscle(
        700, channels=options.channels, units=56, dofs=options.dofs, tissue_lag_s=options.tissue_lag_s
    )
    unseen = record_take(muscle, 20, movement="irregular", effort=0.45, effort_swing=0.1, seed=1)
    print(HEADER, "|" + "---:|" * (HEADER.count("|") - 1), sep="\n", flush=True)
    times_s = []
    for seconds in options.seconds:
        with tempfile.TemporaryDirectory() as folder:
            session, model_path = Path(folder, "session.h5"), Path(folder, "model.h5")
            save_recording(record_take(muscle, seconds), session)
            elapsed_s, peak_gb = calibrate(session, model_path)
            model = load_model(model_path)
        times_s.append(elapsed_s)
        cells = [f"{seconds:g}", f"{elapsed_s:.0f}", f"{elapsed_s / times_s[0]:.1f}", f"{peak_gb:.1f}"]
        cells += accuracy(model, unseen)
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
