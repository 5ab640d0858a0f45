"""Fixtures of the tiny world in `support/world.py`. They are shared, so copy before changing one."""

import os
import signal
from contextlib import ExitStack
from pathlib import Path

import h5py
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from harmonica_rt.formats.model_file import save_model
from tests.support import world
from tests.support.shared_models import folder_for_this_run

IS_WORKER = "PYTEST_XDIST_WORKER" in os.environ
LIVE_PATHS = "tests/live/", "tests/views/", "tests/test_windows.py"  # these run against the clock
STILL_VIEWS = "test_report", "test_assessment"  # but these do not

if IS_WORKER:  # each has one core at most; torch and child processes read this
    os.environ["OMP_NUM_THREADS"] = "1"
    threadpool_limits(1)

# A shell's background job ignores Ctrl-C, and would hand that on to the commands under test.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


def pytest_configure(config):
    if not IS_WORKER:
        stack = ExitStack()
        stack.enter_context(folder_for_this_run())
        config.add_cleanup(stack.close)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes all the live tests first, and the others take a file at a time."""
    items.sort(key=lambda item: not is_live(item))
    for item in items:
        item.add_marker(pytest.mark.xdist_group("live" if is_live(item) else item.path.stem))


def pytest_runtest_setup(item):
    """The other tests fill the time in which the live ones wait, and must not hold those up."""
    if IS_WORKER and not is_live(item) and hasattr(os, "setpriority"):
        os.setpriority(os.PRIO_PROCESS, 0, 10)


def is_live(item):
    return item.nodeid.startswith(LIVE_PATHS) and item.path.stem not in STILL_VIEWS


@pytest.fixture(scope="session")
def recording():
    """Four seconds of movement that the model has not seen."""
    return world.record()


@pytest.fixture(scope="session")
def model():
    return world.model()


@pytest.fixture(scope="session")
def recording_file(recording, tmp_path_factory):
    """`recording` as the barest valid session: `emg`, `angle` and `fs`, and no true spikes."""
    path = tmp_path_factory.mktemp("world") / "session.h5"
    with h5py.File(path, "w") as file:
        file["emg"], file["angle"], file.attrs["fs"] = recording.emg, recording.angle, recording.rate_hz
    return path


@pytest.fixture(scope="session")
def model_file(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("world") / "session.model.h5"
    save_model(model, path)
    return path


@pytest.fixture(scope="session")
def public_data():
    """The folder of public recordings beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip(f"the public recordings are not at {folder}")
    return folder


@pytest.fixture(scope="session")
def sitting():
    """A calibrated muscle that is too real for the tiny world's tricks, and the takes of its sitting."""
    from tests.support.sitting import Sitting

    return Sitting()


@pytest.fixture(scope="session")
def hand():
    """Two fingers under one grid, and a model of their outputs."""
    from tests.support.hand import Hand

    return Hand()
