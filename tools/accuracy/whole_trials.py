"""`decompose` and its table against the simulator's true values. About five minutes on one core.

python -m tools.accuracy.whole_trials [--seeds 900 901] [--units 40]

Each muscle does two still trapezoids and one while the joint sweeps, and they share their ids. An error is
the median and the worst over the units at F1 0.9, against the same measure of the true discharges. The true
velocity is that of the fibres, and the true amplitude that of the band-passed MUAP in the neutral pose.
The time ratio is over that of `calibrate`.
"""

import argparse
import time
from collections import defaultdict
from dataclasses import replace

import numpy as np
from scipy.signal import sosfilt

from harmonica_calibrate import Settings, calibrate
from harmonica_calibrate.decomposing import Series
from harmonica_calibrate.preparing.front_end import DEFAULT_BAND_HZ, design_filter
from harmonica_rt import Decomposition, measure_units
from harmonica_rt.arrays import Ints
from harmonica_rt.physiology.measures import UnitMeasures
from harmonica_rt.scoring.matching import score
from harmonica_rt.simulation.anatomy import REALISTIC
from harmonica_rt.simulation.muscle import Muscle
from tools.takes.trapezoid import record_trapezoid

TRIALS = {"light": (0.3, 0), "strong": (0.6, 0), "moving": (0.3, 45)}  # the top effort and the sweep
COMPARED = (
    "accuracy", "recruitment_threshold", "derecruitment_threshold", "recruitment_rate_hz", "plateau_rate_hz",
    "plateau_isi_cv_percent", "amplitude", "velocity_m_s",
)  # fmt: skip


def true_measures(
    result: Decomposition, muscle: Muscle, place: int, true_unit: int, spikes: Ints, f1: float
) -> UnitMeasures:
    """Of the unit at this place among the result's."""
    true = replace(result.units[place], samples=spikes, unreadable=np.zeros((0, 2), np.int64))
    muap = sosfilt(
        design_filter(muscle.rate_hz, DEFAULT_BAND_HZ, []), muscle.waveform(true_unit, np.zeros(1)), axis=0
    )
    return replace(
        measure_units(replace(result, units=(true,)))[0],
        accuracy=f1,
        amplitude=float(np.ptp(muap, axis=0).max()),
        velocity_m_s=muscle.velocity_m_s(true_unit),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[900, 901])
    parser.add_argument("--units", type=int, default=40)
    options, errors = parser.parse_args(), defaultdict(list)
    print("| trial | firing | trains | F1 0.9 | F1 0.98 | under 0.8 | wrong ids | new ids | time ratio |")
    print("|---|" + "---:|" * 8)
    for seed in options.seeds:
        muscle, series = Muscle(seed, units=options.units, anatomy=REALISTIC), Series(Settings())
        owners: dict[int, int] = {}
        for name, (top, sweep_deg) in TRIALS.items():
            take, times_s = record_trapezoid(muscle, top, sweep_deg=sweep_deg), [time.process_time()]
            result = series.decompose(take, None, None, None)
            times_s.append(time.process_time())
            calibrate(take)
            decomposing_s, calibrating_s = np.diff([*times_s, time.process_time()])
            trains = {place: unit.samples for place, unit in enumerate(result.units)}
            matches, rows = score(trains, take.true_spikes, take.rate_hz).matches, measure_units(result)
            good = {each.unit: each for each in matches if each.agreement.f1 >= 0.9}
            found = {rows[place].unit: each.true_unit or 0 for place, each in good.items()}
            f1 = np.array([each.agreement.f1 for each in matches])
            cells = [
                sum(len(each) >= 20 for each in take.true_spikes), len(f1), sum(f1 >= 0.9), sum(f1 >= 0.98),
                sum(f1 < 0.8), sum(owners.get(unit, true) != true for unit, true in found.items()),
                sum(unit not in owners and true in owners.values() for unit, true in found.items()),
                f"{decomposing_s / calibrating_s:.2f}",
            ]  # fmt: skip
            print(f"| {seed} {name} | {' | '.join(map(str, cells))} |", flush=True)
            owners |= found
            for place, each in good.items():
                unit = each.true_unit or 0
                true = true_measures(result, muscle, place, unit, take.true_spikes[unit], each.agreement.f1)
                for measure in COMPARED:
                    errors[measure].append((getattr(rows[place], measure), getattr(true, measure)))
    print("\n| measure | told | usual value | median error | worst error |\n|---|---:|---:|---:|---:|")
    for measure, pairs in errors.items():
        told, true_values = np.transpose(pairs)
        missed = np.abs(told - true_values)
        figures = np.nanmedian(true_values), np.nanmedian(missed), np.nanmax(missed)
        print(f"| `{measure}` | {np.isfinite(told).mean():.0%} |", *(f"{each:.2g} |" for each in figures))


if __name__ == "__main__":
    main()
