"""Runs the `cbss` comparator on a recording, for `tools.speed.calibration` to time.

python -m tools.speed.static_separation RECORDING
"""

import sys

from harmonica_rt import load_recording
from tools.accuracy.comparators.cbss import Cbss, CbssSettings

if __name__ == "__main__":
    recording = load_recording(sys.argv[1])
    print(len(Cbss(recording, CbssSettings()).decode(recording)), "sources")
