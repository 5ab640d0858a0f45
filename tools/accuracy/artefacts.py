"""What made-up artefacts and faults cost on a real recording.

python -m tools.accuracy.artefacts otb_testfile.mat --stretch 6 18 --later 18 26

Each is added to the later stretch, and to a rest of white noise. Trusted spikes are compared with those of
the undisturbed stretch, since most of a real recording's true spikes are not known.
"""

import argparse
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from harmonica_calibrate import calibrate
from harmonica_rt import Decoder, Model, Recording, Spikes, load_recording
from harmonica_rt.simulation import disturbances

STEP_SAMPLES, TOLERANCE_SAMPLES = 32, 2
REST_NOISE = 0.035  # of the EMG's amplitude

ADDED: dict[str, Callable[[Recording], Recording]] = {
    "heartbeat": disturbances.add_heartbeat,
    "heartbeat, 3 times as large": lambda take: disturbances.add_heartbeat(take, 18),
    "stimuli at 3 Hz": disturbances.add_stimuli,
    "stimuli at 25 Hz": lambda take: disturbances.add_stimuli(take, pulses_per_s=25),
    "taps": disturbances.add_taps,
    "new hum": lambda take: disturbances.add_hum(take, 60),
}
CHANGED: dict[str, Callable[[Recording], Recording]] = {
    "reversed polarity": lambda take: replace(take, emg=-take.emg),
    "3 times the gain": lambda take: replace(take, emg=3 * take.emg),
    "a dead electrode": lambda take: disturbances.flatten_channels(take, [20]),
    "clipping of 1%": lambda take: replace(take, emg=take.emg.clip(*np.quantile(take.emg, [0.005, 0.995]))),
}


def decoded(model: Model, take: Recording) -> tuple[Spikes, float, str]:
    """All spikes, the share of the time in `running`, and the commonest reason."""
    decoder, parts, running, reasons = Decoder(model), [], [], Counter[str]()
    for start in range(0, len(take.emg), STEP_SAMPLES):
        parts.append(decoder.push(take.emg[start : start + STEP_SAMPLES]))
        running.append(decoder.verdict.state == "running")
        reasons.update(list(decoder.verdict.details))
    return Spikes.join(parts), float(np.mean(running)), max(reasons, key=reasons.__getitem__, default="")


def count_shared(spikes: Spikes, usual: Spikes) -> int:
    nears = (np.abs(spikes.train(unit)[:, None] - usual.train(unit)) for unit in np.unique(spikes.units))
    return sum(int((near <= TOLERANCE_SAMPLES).any(axis=1).sum()) for near in nears)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--stretch", type=float, nargs=2, required=True, help="seconds to calibrate on")
    parser.add_argument("--later", type=float, nargs=2, required=True, help="seconds to decode")
    options = parser.parse_args()
    stretch, later = (
        load_recording(options.recording, start=start, end=end)
        for start, end in (options.stretch, options.later)
    )
    model = calibrate(stretch)
    usual = decoded(model, later)[0]
    noise = np.random.default_rng(0).normal(0, REST_NOISE * later.emg.std(), later.emg.shape)
    print("| added | trusted spikes kept | trusted, but new | `running` | named | trusted at rest |")
    print("|---|---:|---:|---:|---|---:|")
    for name, disturb in (ADDED | CHANGED).items():
        take, at_rest = disturb(later), ""
        spikes, running, reason = decoded(model, take)
        kept = count_shared(spikes.where(spikes.trusted), usual)
        if name in ADDED:
            at_rest = decoded(model, replace(take, emg=take.emg - later.emg + noise))[0].trusted.sum()
        shares = np.array([kept, spikes.trusted.sum() - kept]) / usual.trusted.sum()
        print(f"| {name} | {shares[0]:.0%} | {shares[1]:.1%} | {running:.0%} | `{reason}` | {at_rest} |")


if __name__ == "__main__":
    main()
