"""Counts, on the CPU, the tensor operations of a calibration and the times that it would wait for a GPU.

python -m tools.speed.device_work RECORDING [--start 10] [--end 22] [--top 8]

Work is counted twice: in the large batches that a GPU is given, and in the parts that suit a CPU's cache.
"""

import argparse
from pathlib import Path

import torch

from harmonica_calibrate import Settings
from harmonica_calibrate.pipeline import Plan
from harmonica_rt import load_recording
from tools.stand_ins.device_ledger import calibrated_as_on_a_gpu, counted


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--start", type=float, default=10)
    parser.add_argument("--end", type=float, default=22)
    parser.add_argument("--top", type=int, default=8, help="functions to list")
    options = parser.parse_args()
    recording = load_recording(options.recording, start=options.start, end=options.end)
    torch.set_num_threads(1)  # only this thread's work is counted
    ways = {"a GPU's": calibrated_as_on_a_gpu, "a CPU's": Plan.of(Settings(device="cpu")).calibrate}
    for name, calibrate in ways.items():
        with counted() as ledger:
            model = calibrate(recording)
        print(f"In {name} batches, for {len(model.units)} units:")
        for what, counts in vars(ledger).items():
            most = ", ".join(f"{asker} {count}" for asker, count in counts.most_common(options.top))
            print(f"  {counts.total()} {what}: {most}")


if __name__ == "__main__":
    main()
