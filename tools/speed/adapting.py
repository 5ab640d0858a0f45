"""What --adapt costs the daemon: latency beside a frozen one in the same run, memory, and the learner's pace.

python -m tools.speed.adapting [--channels 64 320] [--turns 4] [--models FOLDER]

The two daemons take turns, each long enough for several updates. The models are real calibrations.
"""

import argparse
import tempfile
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil

from harmonica_rt import save_model
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.workflows.child import child_daemon
from harmonica_rt.workflows.private_lsl import private_lsl
from tools.accuracy.sitting import TISSUE_LAG_S, UNITS, kept_model
from tools.speed.latency import Route, print_header
from tools.takes.sitting import SCRIPTS, Script, record_script

SEED, CHUNK, TURN_S = 7100, 8, 5.0
WORK = Script(((0, 0.2), (10, 0.2)), fastest_hz=None)  # whole sweeps, so that it loops smoothly


def compare(channels: int, turns: int, models: Path | None) -> None:
    muscle = Muscle(SEED, channels=channels, units=UNITS, tissue_lag_s=TISSUE_LAG_S)
    model = kept_model(muscle, record_script(muscle, SCRIPTS["calibration"], 0), models)
    work = record_script(muscle, WORK, 1)
    with ExitStack() as stack:
        save_model(model, path := Path(stack.enter_context(tempfile.TemporaryDirectory()), "model.h5"))
        routes, daemons = [Route(name, work, stack) for name in ("frozen", "adapting")], []
        for route, options in zip(routes, ([], ["--adapt"]), strict=True):
            options = ["--emg-stream", route.name, "--angle-channel", str(channels), *options]
            process, endpoint = stack.enter_context(child_daemon(path, *options))
            route.connect(endpoint)
            daemons.append(psutil.Process(process.pid))
            route.play(TURN_S, CHUNK)
            route.latencies_ms.clear()
        loads, late = np.zeros(2), 0
        for _ in range(turns):
            for index, (route, daemon) in enumerate(zip(routes, daemons, strict=True)):
                daemon.cpu_percent()
                route.play(TURN_S, CHUNK)
                loads[index] += daemon.cpu_percent() / turns
                late += "learner_behind" in route.reasons
                route.reasons.clear()
        spreads = np.array([np.percentile(route.latencies_ms, (50, 99)) for route in routes])
        cells = [channels, len(model.units), *(f"{p50:.2f} / {p99:.2f}" for p50, p99 in spreads)]
        cells += [f"{spreads[1, 1] / spreads[0, 1]:.2f}", "{:.0f}%, {:.0f}%".format(*loads)]
        cells += [
            ", ".join(f"{daemon.memory_info().rss / 1e6:.0f}" for daemon in daemons),
            f"{late} of {turns}",
        ]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, nargs="+", default=[64, 320])
    parser.add_argument("--turns", type=int, default=4)
    parser.add_argument("--models", type=Path, help="keep the calibrations here, and use them again")
    options = parser.parse_args()
    print_header(
        "channels", "units", "frozen p50 / p99 ms", "adapting p50 / p99 ms", "x p99", "shares of a core",
        "MB", "turns with a late update",
    )  # fmt: skip
    with private_lsl():
        for channels in options.channels:
            compare(channels, options.turns, options.models)


if __name__ == "__main__":
    main()
