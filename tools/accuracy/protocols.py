"""Which way of recording a calibration, and which bound on delay, keep the most units in later use.

python -m tools.accuracy.protocols [--seeds 7100 7101] [--delays]

Each cell is the mean number of true units whose trusted spikes reach F1 0.9, with frozen filters.
"""

import argparse
from statistics import fmean, median

from harmonica_calibrate import Settings, calibrate
from harmonica_rt import Decoder, Model, Recording
from harmonica_rt.scoring.matching import score
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.simulation.sitting import SCRIPTS, Script, record_script
from tools.accuracy.sitting import HELD_F1, TISSUE_LAG_S, UNITS, trains_of

TOP = 0.24  # the highest effort in use


def sweep(seconds: float, *efforts: float) -> Script:
    step_s = seconds / len(efforts)
    knots = [(step_s * (step + part), effort) for step, effort in enumerate(efforts) for part in (0.02, 1)]
    return Script(tuple(knots), fastest_hz=None)


PROTOCOLS = {
    "steady, 10 s": (sweep(10, TOP), None),
    "steady, 20 s": (sweep(20, TOP), None),
    "steady, 40 s": (sweep(40, TOP), None),
    "half and then full effort, 20 s": (sweep(20, TOP / 2, TOP), None),
    "half and then full effort, 40 s": (sweep(40, TOP / 2, TOP), None),
}
DELAYS = {f"at most {bound} ms": (sweep(10, TOP), bound) for bound in (20, 12, 9, 7)}
TAKES = {
    "free movement": SCRIPTS["use"],
    "quick bursts": SCRIPTS["quick"],
    "a third of the effort": Script(((0, TOP / 3), (15, TOP / 3))),
}


def held(model: Model, take: Recording) -> int:
    spikes = Decoder(model).push(take.emg, take.angle)
    return score(trains_of(model, spikes.where(spikes.trusted)), take.true_spikes, take.rate_hz).yield_at(
        HELD_F1
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[7100, 7101])
    parser.add_argument("--delays", action="store_true", help="compare bounds on delay, not protocols")
    options = parser.parse_args()
    muscles = [Muscle(seed, units=UNITS, tissue_lag_s=TISSUE_LAG_S) for seed in options.seeds]
    takes = [[record_script(muscle, script, 1) for script in TAKES.values()] for muscle in muscles]
    print(f"| | published | median delay, ms | {' | '.join(TAKES)} |\n|---|{'---:|' * (2 + len(TAKES))}")
    for name, (script, bound) in (DELAYS if options.delays else PROTOCOLS).items():
        rows = []
        for muscle, later in zip(muscles, takes, strict=True):
            model = calibrate(record_script(muscle, script, 0), Settings(max_delay_ms=bound))
            delay_ms = median(unit.quality.delay_ms for unit in model.units)
            rows.append([len(model.units), delay_ms, *(held(model, take) for take in later)])
        print(
            f"| {name} | {' | '.join(f'{fmean(each):.1f}' for each in zip(*rows, strict=True))} |", flush=True
        )


if __name__ == "__main__":
    main()
