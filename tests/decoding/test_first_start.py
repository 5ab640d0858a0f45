import os
import subprocess
import sys

PROGRAM = """
import numpy as np
from harmonica_rt.cli.console import show_logs
from harmonica_rt.decoding.stages.rhythm import forget
show_logs()
forget(np.zeros((3, 8)), 0.0, 1.0)
"""


def test_compiling_is_announced_and_loading_from_the_cache_is_not(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    said = [
        subprocess.run(
            [sys.executable, "-c", PROGRAM], env=environment, capture_output=True, text=True, check=True
        ).stderr
        for _ in range(2)
    ]
    assert ["Compiling for this machine" in each for each in said] == [True, False]
