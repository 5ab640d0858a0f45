"""Models that several test files use. One worker calibrates each, and the others read its file."""

import os
import tempfile
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path

import numpy as np
from filelock import FileLock

from harmonica_rt import load_model, save_model

FOLDER_VARIABLE = "HARMONICA_TEST_MODELS"


@contextmanager
def folder_for_this_run():
    """Workers that start within this block inherit it. No model outlives the code that made it."""
    with tempfile.TemporaryDirectory(prefix="harmonica-models-") as folder:
        os.environ[FOLDER_VARIABLE] = folder
        yield


def shared_calibration(name, recording):
    """Every worker gets what the file holds, so no result depends on which one came first."""
    path = Path(os.environ[FOLDER_VARIABLE], f"{name}.model.h5")
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            from harmonica_calibrate import calibrate  # torch takes seconds to import

            calibrated = calibrate(recording)
            save_model(calibrated, path)
            np.testing.assert_equal(asdict(load_model(path)), asdict(calibrated))
    return load_model(path)
