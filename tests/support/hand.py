"""A small simulated forearm whose two fingers open and close a hand, and a model with their outputs."""

import numpy as np

from harmonica_rt import Decoder
from tests.support.muscles import RememberedMuscle
from tests.support.shared_models import shared_calibration
from tools.takes.control import held, record_efforts, roaming

TOP = 0.3
STEPS = {"open": (TOP, 0, 0.2), "close": (0, TOP, 0.2)}


class Hand:
    def __init__(self):
        self.muscle = RememberedMuscle(11, channels=32, units=24)
        self.calibration = self.holding(5, is_sweep=True, **STEPS)
        self.model = shared_calibration("hand", self.calibration)

    def holding(self, step_s, *, open, close, seed=0, **conditions):
        efforts = {name: held(each, step_s, 2048) for name, each in {"open": open, "close": close}.items()}
        return record_efforts(self.muscle, efforts, seed, **conditions)

    def roaming(self, seconds, **conditions):
        efforts = {name: roaming(TOP, seconds, 2048, seed) for seed, name in enumerate(STEPS)}
        return record_efforts(self.muscle, efforts, 1, **conditions)


def outputs_of(model, take, **options):
    """Each block's sample, whether it is usable, and its outputs."""
    rows = Decoder(model, **options).push_with_outputs(take.emg, take.angle)[1]
    samples, usable, values = zip(*rows, strict=True)
    return np.array(samples), np.array(usable), np.array([[*each.values()] for each in values])
