"""Adapts through half an hour of work, rests, fatigue and recovery, a creeping grid, and a joint held still.

python -m tools.accuracy.endurance [--seed 7100] [--models FOLDER]

A unit is swapped if, in any minute, its trusted spikes reach F1 0.5 against another true unit than its own.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import psutil

from harmonica_rt import Decoder
from tools.accuracy.sitting import identify, judge, kept_model, sitting_muscle, trains_of
from tools.takes.sitting import SCRIPTS, Knots, Script, record_script

MINUTES, EFFORT = 30, 0.19
LEAST_HITS = 50  # fewer, as at the start of a rest, can agree with any unit by chance
RESTS = (6, 13, 14, 22)  # the minutes that are spent resting
WEAK = (18, 19)  # and at an effort that leaves the larger units silent


def in_seconds(*knots: tuple[float, float]) -> Knots:
    return tuple((60 * minute, value) for minute, value in knots)


EFFORTS = [0 if minute in RESTS else 0.08 if minute in WEAK else EFFORT for minute in range(MINUTES)]
HALF_HOUR = Script(
    effort=in_seconds(
        *((minute + part, effort) for minute, effort in enumerate(EFFORTS) for part in (0.01, 1))
    ),
    effort_swing=0.25,
    reach=in_seconds((8, 1), (8.05, 0), (11, 0), (11.05, 1), (24, 1), (24.05, 0), (26, 0), (26.05, 1)),
    slowing=in_seconds((1, 0), (6, 0.12), (7, 0.05), (13, 0.12), (15, 0), (23, 0), (30, 0.1)),
    shift_mm=in_seconds((3, 0), (28, 4)),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=7100)
    parser.add_argument("--models", type=Path, help="keep the calibration here, and use it again")
    options = parser.parse_args()
    muscle = sitting_muscle(options.seed)
    sweep = record_script(muscle, SCRIPTS["calibration"], 0)
    model = kept_model(muscle, sweep, options.models)
    known = identify(trains_of(model, Decoder(model).push(sweep.emg, sweep.angle)), sweep)
    own, decoders = (
        {each.unit: each.true_unit for each in known},
        (Decoder(model), Decoder(model, adapt=True)),
    )
    print(
        f"{len(model.units)} units\n\n"
        f"| minute | frozen: held, false | adapting | swapped | MB |\n|{'---:|' * 5}"
    )
    for minute in range(MINUTES):
        take, cells = record_script(muscle, HALF_HOUR, 1, (60 * minute, 60 * minute + 60)), []
        for decoder in decoders:
            first, spikes = decoder.samples_seen, decoder.push(take.emg, take.angle)
            spikes = replace(spikes, samples=spikes.samples - first).where(spikes.trusted)
            cells.append("{}, {:.1%}".format(*judge(trains_of(model, spikes), known, take)))
        now = [each for each in identify(trains_of(model, spikes), take) if each.agreement.hits >= LEAST_HITS]
        swapped = sum(
            each.agreement.f1 >= 0.5 and each.true_unit != own.get(each.unit, each.true_unit) for each in now
        )
        megabytes = psutil.Process().memory_info().rss / 1e6
        print(f"| {minute + 1} | {' | '.join(cells)} | {swapped} | {megabytes:.0f} |", flush=True)


if __name__ == "__main__":
    main()
