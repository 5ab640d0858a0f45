"""What estimating the pose costs the decoder, per chunk, on one core and a real calibration.

python -m tools.speed.pose [--channels 64 320] [--models FOLDER]

A model without its memory, as one of format 1, follows the sensor alone. The three decoders take turns.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from harmonica_rt import Decoder
from harmonica_rt.simulation.muscle import Muscle
from tools.accuracy.sitting import TISSUE_LAG_S, UNITS, kept_model
from tools.speed.adapting import SEED, WORK
from tools.speed.decoder import CHUNKS, ROUNDS, time_chunks_us
from tools.speed.latency import print_header
from tools.takes.angle import angle_of
from tools.takes.sitting import SCRIPTS, record_script


def compare(channels: int, models: Path | None) -> None:
    muscle = Muscle(SEED, channels=channels, units=UNITS, tissue_lag_s=TISSUE_LAG_S)
    model = kept_model(muscle, record_script(muscle, SCRIPTS["calibration"], 0), models)
    (grid,), work = model.grids, record_script(muscle, WORK, 1)
    plain = replace(model, grids=(replace(grid, levels=(replace(grid.top, lagged_covariances=None),)),))
    sensed = angle_of(work)
    for chunk in CHUNKS:
        decoders = Decoder(plain), Decoder(model), Decoder(model, estimate_angle=True)
        totals_us = np.zeros(3)
        for starts in np.array_split(np.arange(0, len(work.emg), chunk), ROUNDS):
            for index, angle in enumerate((sensed, sensed, sensed * np.nan)):
                chunks = [(work.emg[at : at + chunk], angle[at : at + chunk]) for at in starts]
                totals_us[index] += time_chunks_us(decoders[index].push, chunks).sum()
        cells = [f"{each * chunk / len(work.emg):.0f} ({each / totals_us[0]:.2f})" for each in totals_us]
        print(f"| {channels} | {chunk} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, nargs="+", default=[64, 320])
    parser.add_argument("--models", type=Path, help="keep the calibrations here, and use them again")
    options = parser.parse_args()
    print_header("channels", "chunk", "mean µs (x the first): sensor alone", "corrected", "no sensor")
    for channels in options.channels:
        compare(channels, options.models)


if __name__ == "__main__":
    main()
