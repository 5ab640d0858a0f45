"""What the assessment says of participants who follow their cues well, badly or not at all.

    python -m tools.accuracy.verdicts [--real SESSION...]

The limits in `evidence.py`, `views/output_findings.py` and `outputs/cues.py` were chosen on these tables.
In a real session, each cue's later trials are also passed off as another cue, which must then be refused.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from scipy import ndimage

from harmonica_calibrate import calibrate
from harmonica_calibrate.outputs.learning import with_outputs
from harmonica_rt import load_recording
from harmonica_rt.cli.tables import print_table
from harmonica_rt.guide.steps import Steps
from harmonica_rt.model import Model
from harmonica_rt.simulation.muscle import Muscle
from harmonica_rt.views.assessment import judge
from tools.takes.participant import CONDUCTS, record_participant


def simulated() -> Iterator[tuple[str, Model]]:
    muscle, steps = Muscle(11, channels=32, units=24), Steps(cues=["open", "close"])
    for name, conduct in CONDUCTS.items():
        yield name, calibrate(record_participant(muscle, steps, conduct))


def real(path: Path) -> Iterator[tuple[str, Model]]:
    model = calibrate(recording := load_recording(path))
    yield path.name, model
    for name, target in recording.targets.items():
        trials, count = ndimage.label(target > 0)
        halves = {name: target * (trials <= count // 2), "twin": target * (trials > count // 2)}
        yield (
            f"{name} as two cues",
            with_outputs(model, replace(recording, targets={**recording.targets, **halves})),
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--real", type=Path, nargs="+", metavar="SESSION")
    paths = parser.parse_args().real
    cases = (case for path in paths for case in real(path)) if paths else simulated()
    print_table(
        [
            "case", "assessment", "output", "error", "amplitude's", "unexplained", "lag ms", "reaction s",
            "same as",
        ],
        [
            [
                name, judge(model).headline, each.name, *(f"{error:.1%}" for error in each.errors),
                f"{each.unexplained:.2f}", f"{each.lags_ms[0]:.0f}", f"{each.reaction_s:.2f}", each.same_as,
            ]
            for name, model in cases
            for each in (model.evidence.outputs if model.evidence else ())
        ],
    )  # fmt: skip


if __name__ == "__main__":
    main()
