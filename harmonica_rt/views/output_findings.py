"""What speaks against the outputs that a calibration has learnt."""

from collections.abc import Iterator

import numpy as np

from harmonica_rt.model import Model
from harmonica_rt.model_parts.evidence import OutputEvidence
from harmonica_rt.views.finding import Finding

LOOSE = 0.55  # of `unexplained`
WORSE_RATIO, WORSE_MARGIN = 1.15, 0.02  # over amplitude's error: times it, and as a share of the top
LAGS_MS = (-150.0, 250.0)  # EMG leads force by up to about 0.1 s
LEAST_VARIATION = 0.15  # of a target's mean size
GRADING = (0.7, 1.4)  # a lighter effort's output, against its share of the highest one's
LEAST_HELD_BLOCKS = 128


def output_findings(model: Model) -> Iterator[Finding]:
    written = model.readout.names if model.readout else ()
    for output in model.evidence.outputs if model.evidence else ():
        if output.follows:
            yield from _weaknesses(output)
        else:
            fact, advice = output.fault
            fate = "Do not steer by it." if output.name in written else "The model has no such output."
            yield Finding("fault", fact, f"{fate} {advice}")


def _weaknesses(output: OutputEvidence) -> Iterator[Finding]:
    name, (error, amplitudes), lag_ms = f"The output {output.name!r}", output.errors, output.lags_ms[0]
    target = output.traces[0]
    if output.unexplained > LOOSE:
        yield Finding(
            "weakness",
            f"{name} follows its target only loosely, with an error of {error:.0%}.",
            "See in the report where they part. Try it in the monitor's target test, or record again.",
        )
    if error > max(WORSE_RATIO * amplitudes, amplitudes + WORSE_MARGIN):
        yield Finding(
            "weakness",
            f"{name} does worse than plain amplitude: its error is {error:.0%}, against {amplitudes:.0%}.",
            "Check that its target is 0 at rest, and that the efforts were as asked. Then record again.",
        )
    if lag_ms < LAGS_MS[0] or lag_ms > LAGS_MS[1]:
        yield Finding(
            "weakness",
            f"{name} comes {abs(lag_ms):.0f} ms {'before' if lag_ms < 0 else 'after'} its target.",
            "A muscle does not explain that. Check the target's clock and its sensor's filter.",
        )
    if np.nanstd(target) < LEAST_VARIATION * np.nanmean(np.abs(target)):
        yield Finding(
            "weakness",
            f"{name} was learnt from a target that hardly varies.",
            "It is untried at other efforts. Record rest and lighter efforts too.",
        )
    for asked, given in _grades(output):
        if not GRADING[0] <= given / asked <= GRADING[1]:
            yield Finding(
                "weakness",
                f"{name} gives {given:.0%} of its top where {asked:.0%} was asked for.",
                "That effort was not held. Record again, and keep the bar in the band.",
            )


def _grades(output: OutputEvidence) -> list[tuple[float, float]]:
    """Each lighter effort that a cue asked for, and the output there, both as shares of the highest."""
    target, estimate, _ = output.traces
    values, blocks = np.unique(target[target > 0], return_counts=True)
    held = [
        (float(each), float(np.median(estimate[target == each])))
        for each in values[blocks >= LEAST_HELD_BLOCKS]
    ]
    if not held or held[-1][1] <= 0:
        return []
    return [(asked / held[-1][0], given / held[-1][1]) for asked, given in held[:-1]]
