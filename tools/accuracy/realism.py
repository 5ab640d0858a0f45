"""What makes EMG hard to decompose, in each simulated anatomy and in a steady stretch of a real recording.

python -m tools.accuracy.realism [RECORDING --stretch 6 18]

The signal is band-passed. A dimension is a principal component of it and its delayed copies, and is given
in dB under the first. Units are told apart in the faint ones.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.signal import butter, sosfiltfilt, welch

from harmonica_calibrate.default.features.observations import READING_LAGS
from harmonica_calibrate.preparing.front_end import DEFAULT_BAND_HZ
from harmonica_rt import Recording, load_recording
from harmonica_rt.simulation.anatomy import ANATOMIES
from tools.accuracy.sitting import sitting_muscle
from tools.takes.sitting import SCRIPTS, record_script

DIMENSIONS = (10, 30, 64, 128)


class Hardness(NamedTuple):
    correlation: float  # of a channel with the one that is most like it; the median
    median_hz: float
    dimensions_db: tuple[float, ...]


def hardness(take: Recording) -> Hardness:
    emg = sosfiltfilt(butter(2, DEFAULT_BAND_HZ, "bandpass", fs=take.rate_hz, output="sos"), take.emg, axis=0)
    frequencies, powers = welch(emg, take.rate_hz, nperseg=1024, axis=0)
    below = powers.sum(1).cumsum()
    extended = np.hstack([np.roll(emg, lag, axis=0) for lag in READING_LAGS])
    variances = np.linalg.eigvalsh(extended.T @ extended)[::-1]
    return Hardness(
        np.median(np.sort(np.corrcoef(emg.T))[:, -2]),
        frequencies[np.searchsorted(below, below[-1] / 2)],
        tuple(10 * np.log10(variances[0] / variances[each - 1]) for each in DIMENSIONS),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recording", type=Path, nargs="?")
    parser.add_argument("--stretch", type=float, nargs=2, default=(None, None), metavar=("START", "END"))
    options = parser.parse_args()
    takes = {
        name: record_script(sitting_muscle(7100, anatomy=name), SCRIPTS["calibration"], 0, (2, 14))
        for name in ANATOMIES
    }
    if options.recording:
        takes["real"] = load_recording(options.recording, start=options.stretch[0], end=options.stretch[1])
    print(f"| | correlation | median Hz | dimensions {DIMENSIONS}, dB |\n|---|---:|---:|---:|")
    for name, take in takes.items():
        correlation, median_hz, dimensions_db = hardness(take)
        decibels = ", ".join(f"{each:.0f}" for each in dimensions_db)
        print(f"| {name} | {correlation:.2f} | {median_hz:.0f} | {decibels} |")


if __name__ == "__main__":
    main()
