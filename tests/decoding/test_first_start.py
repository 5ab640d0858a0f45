"""Compiled code is cached, and never outlives the sources that it was made from."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import harmonica_rt

PROGRAM = """
from harmonica_rt.cli.console import show_logs
from harmonica_rt.decoding.detecting.detection import make_detection
from harmonica_rt.model import Detector, Rhythm
show_logs()
print(make_detection([Detector(1, 1, 1, 1, Rhythm(1, 1, 1))]).guesses[0, 0]["time"])
"""


@pytest.fixture
def installed(tmp_path):
    """A copy of the package that has never run."""
    source = Path(harmonica_rt.__file__).parent
    return shutil.copytree(source, tmp_path / "harmonica_rt", ignore=shutil.ignore_patterns("__pycache__"))


def start(package, program=PROGRAM, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return subprocess.run(
        [sys.executable, "-c", program],
        cwd=package.parent,
        env=environment | variables,
        capture_output=True,
        text=True,
        check=True,
    )


def test_code_is_compiled_once_and_again_when_a_callee_in_another_file_changes(installed):
    first, second = start(installed), start(installed)
    cached = len(list(installed.rglob("*.nb?")))
    callee = installed / "decoding" / "detecting" / "rhythm.py"
    callee.write_text(callee.read_text().replace("now - 2 * interval", "now - 7 * interval"))
    upgraded = start(installed)
    runs = first, second, upgraded
    assert ["Compiling for this machine" in each.stderr for each in runs] == [True, False, True]
    assert [float(each.stdout) for each in runs] == [-2, -2, -7]
    assert len(list(installed.rglob("*.nb?"))) == cached


def test_code_that_was_compiled_for_a_type_which_has_moved_is_compiled_anew(installed):
    program = (
        "from harmonica_rt.kernels.box import boxed; from harmonica_rt.{} import Pair; boxed(Pair(1, 2))"
    )
    (installed / "old.py").write_text("import collections; Pair = collections.namedtuple('Pair', 'a b')")
    start(installed, program.format("old"))
    (installed / "old.py").rename(installed / "new.py")
    assert start(installed, program.format("new")).stderr == ""


@pytest.mark.skipif(os.name == "nt", reason="Windows does not take its cache folder from the environment")
def test_it_runs_where_no_folder_can_be_written(installed):
    for folder in {path.parent for path in installed.rglob("*.py")}:
        (folder / "__pycache__").touch()  # a file in the folder's place stops even root
    blocked = str(installed / "__pycache__")
    done = start(installed, HOME=blocked, XDG_CACHE_HOME=blocked)
    assert float(done.stdout) == -2
    assert done.stderr.count("Set NUMBA_CACHE_DIR") == 1
