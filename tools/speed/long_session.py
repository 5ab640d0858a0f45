"""The memory that `decode` and `replay` take on a long session of 320 channels, against a short one.

python -m tools.speed.long_session [--minutes 60]

It writes 157 MB for each minute, in a temporary folder. `replay` is watched for its first 20 s.
"""

import argparse
import contextlib
import tempfile
import time
from pathlib import Path
from typing import Any

import h5py
import psutil

from harmonica_rt import Recording, save_model
from harmonica_rt.formats.session import write_header
from harmonica_rt.workflows.child import child_process
from harmonica_rt.workflows.private_lsl import private_lsl
from tools.stand_ins.synthetic_model import synthetic_case
from tools.takes.angle import angle_of

REPLAY_S = 20.0


def write_laps(path: Path, lap: Recording, minutes: float) -> None:
    size, laps = len(lap.emg), round(60 * minutes / lap.duration_s)
    with h5py.File(path, "w") as file:
        write_header(file, lap.rate_hz)
        for name, values in ("emg", lap.emg), ("angle", angle_of(lap)):
            width = values.shape[1]
            dataset = file.create_dataset(name, (laps * size, width), "f4", chunks=(256, width))
            for first in range(0, laps * size, size):
                dataset[first : first + size] = values


def peak_mb(
    *arguments: object, module: str = "harmonica_rt", for_s: float = float("inf"), **options: Any
) -> float:
    """The `options` are those of the process."""
    peak, end_s = 0, time.monotonic() + for_s
    with child_process("-m", module, *arguments, **options) as process:
        while process.poll() is None and time.monotonic() < end_s:
            with contextlib.suppress(psutil.NoSuchProcess):
                peak = max(peak, psutil.Process(process.pid).memory_info().rss)
            time.sleep(0.01)
        if process.returncode:
            raise SystemExit(process.communicate()[1])
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60.0)
    model, lap = synthetic_case(320)
    with tempfile.TemporaryDirectory() as folder, private_lsl():
        model_path, session, spikes = (
            Path(folder, name) for name in ("model.h5", "session.h5", "spikes.csv")
        )
        save_model(model, model_path)
        first = None
        for minutes in 1.0, parser.parse_args().minutes:
            write_laps(session, lap, minutes)
            peaks = {
                "decode": peak_mb("decode", model_path, session, "-o", spikes, "--overwrite"),
                "replay": peak_mb("replay", session, "--no-wait", for_s=REPLAY_S),
            }
            first = first or peaks
            for name, peak in peaks.items():
                print(f"{name}, {minutes:g} min: {peak:.0f} MB ({peak / first[name]:.2f})", flush=True)


if __name__ == "__main__":
    main()
