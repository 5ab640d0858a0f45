"""Installs the project into .venv, with the versions that it is tested with, and runs the demo or the checks.

python tools/bootstrap.py setup
python tools/bootstrap.py demo [options of the demo]
python tools/bootstrap.py test [options of pytest]
python tools/bootstrap.py floors [options of pytest]

`floors` installs the lowest versions that pyproject.toml allows into .venv-floors, and runs the quick tests.
"""

import os
import subprocess
import sys
import venv
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TESTED = "--constraint", "tools/constraints.txt"
QUICK_TESTS = (
    "tests/formats", "tests/timing", "tests/workflows", "tests/live/publishing", "tests/live/test_run.py",
    "tests/live/test_demo.py", "tests/views/test_report.py", "tests/test_released_program.py",
    "tests/test_windows.py",
)  # fmt: skip
COMPILE = "harmonica-rt", "compile"
TYPE_CHECKS = ("mypy",), ("mypy", "--platform", "win32", "--cache-dir", ".mypy_cache/win32")
# tests/conftest.py groups and orders the tests. Reordered, one worker would end alone on long calibrations.
SIDE_BY_SIDE = "--numprocesses", "3", "--dist", "loadgroup", "--no-loadscope-reorder"


class Environment:
    def __init__(self, name: str) -> None:
        self._folder = ROOT / name
        self._programs = self._folder / ("Scripts" if os.name == "nt" else "bin")

    def run(self, program: str, *arguments: str) -> None:
        print("+", program, *arguments, flush=True)
        path = f"{self._programs}{os.pathsep}{os.environ.get('PATH', '')}"
        done = subprocess.run(
            [self._programs / program, *arguments], cwd=ROOT, env=os.environ | {"PATH": path}
        )
        if done.returncode:
            sys.exit(done.returncode)

    def install(self, *requirements: str) -> None:
        if not any(self._programs.glob("pip*")):
            venv.create(self._folder, with_pip=True)
        self.run("python", "-m", "pip", "install", "--quiet", *requirements)
        # pip leaves an editable project's bytecode to Python, which may be told not to write any.
        self.run("python", "-m", "compileall", "-q", "harmonica_rt", "calibrate")

    def run_side_by_side(self, *commands: tuple[str, ...]) -> None:
        with ThreadPoolExecutor(2) as pool:
            for each in [pool.submit(self.run, *command) for command in commands]:
                each.result()


def floors() -> list[str]:
    import tomllib  # which an older Python lacks, and must still get to the message

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    requirements = project["dependencies"] + extras["cluster"] + extras["ephys"] + extras["wfdb"]
    return [each.partition(",")[0].replace(">=", "==") for each in requirements]


def main(task: str = "", *options: str) -> None:
    if task not in ("setup", "demo", "test", "floors"):
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036 - this runs before pip can say so
        sys.exit("harmonica-rt needs Python 3.11 or later.")
    environment = Environment(".venv-floors" if task == "floors" else ".venv")
    if task == "floors":
        os.environ["NUMBA_CACHE_DIR"] = str(
            ROOT / ".venv-floors" / "compiled"
        )  # apart from the usual numba's
        environment.install(*floors(), "-e", ".[dev]")
        environment.run(*COMPILE)
        environment.run("pytest", *SIDE_BY_SIDE, *(options or QUICK_TESTS))
    elif task == "test":
        # Compiling all of the dependencies' bytecode takes a minute, and the checks import little of it.
        os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
        environment.install(*TESTED, "--no-compile", "-e", ".[dev]")
        environment.run("ruff", "check")
        environment.run("ruff", "format", "--check")
        environment.run("lint-imports")
        environment.run_side_by_side(COMPILE, *TYPE_CHECKS)
        environment.run("pytest", *SIDE_BY_SIDE, *options)
    else:
        environment.install(*TESTED, "-e", ".")
        environment.run(*COMPILE)
        if task == "demo":
            environment.run("harmonica-rt", "demo", *options)


if __name__ == "__main__":
    main(*sys.argv[1:])
