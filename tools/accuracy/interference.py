"""Adds random interference to a real recording, at rest and in a grip, and sees what a motor would do.

python -m tools.accuracy.interference CALIBRATION LATER --rest START END --grip START END [--every 8]

The calibration needs targets. Each draw has one or two tones or bands of noise, of any pattern over the grid,
which fade in within a second. Their size is from a tenth of the grip's amplitude to three times that.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from harmonica_calibrate import calibrate
from harmonica_rt import Decoder, Model, Recording, load_recording
from harmonica_rt.arrays import Doubles, Floats
from tools.takes.interference import random_interference

DRAWS, SECONDS, SMOOTHING_BLOCKS = 100, 3, 16
MOST_RISE, MOST_STOPPED = 0.25, 0.1


def followed(model: Model, emg: Floats | Doubles) -> tuple[Doubles, Doubles]:
    """Whether each block is usable, and the outputs as shares of their tops, as a motor would smooth them."""
    assert model.readout is not None
    rows = np.array([[row.usable, *row.values.values()] for row in Decoder(model).push_with_outputs(emg)[1]])
    return rows[:, 0], uniform_filter1d(rows[:, 1:] / model.readout.tops, SMOOTHING_BLOCKS, axis=0)


def stretch(recording: Recording, span_s: list[float]) -> Floats:
    """A brief one is played forward and backward in turn."""
    part = recording.emg[slice(*(round(each * recording.rate_hz) for each in span_s))]
    shape = round(SECONDS * recording.rate_hz), part.shape[1]
    return np.resize(np.vstack([part, part[::-1]]) - part.mean(axis=0), shape)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recordings", type=Path, nargs=2)
    for name in "--rest", "--grip":
        parser.add_argument(name, type=float, nargs=2, required=True, metavar="SECONDS")
    parser.add_argument("--every", type=int, default=1, help="take only every so many channels")
    parser.add_argument("--target")
    options = parser.parse_args()
    loaded = (load_recording(path, target=options.target) for path in options.recordings)
    calibration, later = (replace(each, emg=each.emg[:, :: options.every], labels=()) for each in loaded)
    model, rest, grip = calibrate(calibration), stretch(later, options.rest), stretch(later, options.grip)
    plain, size, rows = followed(model, grip)[1], np.diff(grip, axis=0).std() * later.rate_hz / 800, []
    for seed in range(DRAWS):
        added = size * random_interference(seed, grip.shape, later.rate_hz)
        usable, values = followed(model, grip + added)
        rows.append((followed(model, rest + added)[1].max(), (values - plain).max(), 1 - usable.mean()))
    at_rest, rises, stopped = np.transpose(rows)
    print("| channels | highest at rest | median rise | highest rise | rises over 0.25 | stopped over 10% |")
    print(
        f"| {grip.shape[1]} | {at_rest.max():.2f} | {np.median(rises):.2f} | {rises.max():.2f} "
        f"| {np.mean(rises > MOST_RISE):.0%} | {np.mean(stopped > MOST_STOPPED):.0%} |"
    )


if __name__ == "__main__":
    main()
