"""One simulated muscle, calibrated once, and recorded again as each test asks."""

from tests.support.decoding import score_model
from tests.support.muscles import RememberedMuscle
from tests.support.shared_models import shared_calibration
from tools.takes.sitting import Script, record_script

EFFORT = 0.24  # of the calibration


class Sitting:
    def __init__(self):
        self.muscle = RememberedMuscle(11, channels=32, units=30)
        self.calibration = self.take(12, EFFORT, fastest_hz=None, seed=0)
        self.model = shared_calibration("sitting", self.calibration)
        self.identities = score_model(self.model, self.calibration).matches

    def take(self, seconds, effort=0.22, *, seed=1, **script):
        """`effort` is a level, or the knots of a script."""
        knots = effort if isinstance(effort, tuple) else ((0, effort),)
        return record_script(self.muscle, Script((*knots, (seconds, knots[-1][1])), **script), seed)
