"""A simulated participant in a guided calibration, who follows its cues well, badly or not at all."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from harmonica_rt.arrays import Doubles
from harmonica_rt.guide.steps import Steps
from harmonica_rt.recording import Recording
from harmonica_rt.scoring.amplitude import smoothed
from harmonica_rt.simulation.muscle import Muscle
from tools.takes.control import record_efforts, roaming

TOP = 0.3  # of MVC
RISE_S = 0.15

# From the steps, the times and a random generator to (times, cues) of effort, as shares of the top.
Conduct = Callable[[Steps, Doubles, np.random.Generator], Doubles]


def following(reaction_s: float = 0.35, unevenness: float = 0.1, spill: float = 0.0) -> Conduct:
    """Each effort is off by up to `unevenness` of itself, and `spill` of it goes to the other fingers."""

    def conduct(steps: Steps, times_s: Doubles, rng: np.random.Generator) -> Doubles:
        asked = np.array(
            [[dict(span.cue.efforts).get(name, 0) for name in steps.names] for span in steps.spans]
        )
        made = asked * (1 + unevenness * rng.uniform(-1, 1, asked.shape))
        made += spill * (made.sum(axis=1, keepdims=True) - made)
        spans = np.searchsorted([span.start_s + reaction_s for span in steps.spans[1:]], times_s)
        return smoothed(made[spans], RISE_S, times_s[1])

    return conduct


def _changed(change: Callable[[Doubles], Doubles]) -> Conduct:
    return lambda *given: change(following()(*given))


def _roaming(steps: Steps, times_s: Doubles, rng: np.random.Generator) -> Doubles:
    return np.column_stack(
        [roaming(1, steps.round_s, 1 / times_s[1], int(rng.integers(999))) for _ in steps.names]
    )


CONDUCTS: dict[str, Conduct] = {
    "follows": following(),
    "is ahead of the countdown": following(-0.3),
    "is slow": following(1.0),
    "is uneven": following(0.5, 0.35, 0.2),
    "makes one effort for all": _changed(lambda made: (made > 0.25).astype(np.float64)),
    "never makes the last movement": _changed(
        lambda made: made * (np.arange(made.shape[1]) < made.shape[1] - 1)
    ),
    "makes one movement for all": _changed(
        lambda made: made.sum(axis=1, keepdims=True) * np.eye(made.shape[1])[0]
    ),
    "works in the rests": _changed(lambda made: np.ones_like(made) * (made.sum(axis=1, keepdims=True) < 0.3)),
    "holds on throughout": _changed(lambda made: np.full_like(made, 0.6)),
    "moves freely": _roaming,
}


def record_participant(muscle: Muscle, steps: Steps, conduct: Conduct, seed: int = 0) -> Recording:
    """The session, with the targets that the guide would write."""
    times_s = np.arange(round(steps.round_s * muscle.rate_hz), dtype=np.float64) / muscle.rate_hz
    made = conduct(steps, times_s, np.random.default_rng(seed))
    take = record_efforts(muscle, dict(zip(steps.names, TOP * made.T, strict=True)), seed, is_sweep=True)
    return replace(take, targets=dict(zip(steps.names, steps.targets(times_s).T, strict=True)))
