"""How the EMG's power depends on the joint's angle."""

from collections.abc import Callable

import numpy as np

from harmonica_rt.arrays import Doubles, Floats

ANGLE_RIDGE = 1e-3  # for an angle that hardly moves


def angle_effect(values: Doubles, places: Floats) -> Callable[[Floats], Doubles]:
    """The sum of a parabola along each angle that fits the values best, less its mean."""

    def terms(at: Floats) -> Doubles:
        return np.hstack([at - 0.5, (at - 0.5) ** 2], dtype=np.float64)

    mean = terms(places).mean(axis=0)
    centred = terms(places) - mean
    gram = centred.T @ centred + ANGLE_RIDGE * len(values) * np.eye(len(mean))
    weights = np.linalg.solve(gram, centred.T @ values)
    return lambda at: (terms(at) - mean) @ weights
