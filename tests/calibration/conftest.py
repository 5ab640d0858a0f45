import pytest

from harmonica_rt.simulation.take import record_take
from tests.support.muscles import RememberedMuscle
from tests.support.shared_models import shared_calibration


@pytest.fixture(scope="session")
def muscle():
    return RememberedMuscle(5, channels=32, units=14)


@pytest.fixture(scope="session")
def sweep(muscle):
    return record_take(muscle, 8, sweep_deg=50)


@pytest.fixture(scope="session")
def unseen(muscle):
    return record_take(muscle, 8, movement="irregular", sweep_deg=50, effort=0.45, effort_swing=0.1, seed=1)


@pytest.fixture(scope="session")
def calibrated(sweep):
    return shared_calibration("sweep", sweep)
