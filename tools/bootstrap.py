"""Installs the project into .venv, with the versions that it is tested with, and runs the demo or the checks.

python tools/bootstrap.py setup
python tools/bootstrap.py demo [options of the demo]
python tools/bootstrap.py test [options of pytest]
"""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
ENVIRONMENT = ROOT / ".venv"
PROGRAMS = ENVIRONMENT / ("Scripts" if os.name == "nt" else "bin")


def run(program: str, *arguments: str) -> None:
    print("+", program, *arguments, flush=True)
    path = f"{PROGRAMS}{os.pathsep}{os.environ.get('PATH', '')}"
    done = subprocess.run([PROGRAMS / program, *arguments], cwd=ROOT, env=os.environ | {"PATH": path})
    if done.returncode:
        sys.exit(done.returncode)


def install(requirement: str) -> None:
    if not (PROGRAMS / "pip").exists() and not (PROGRAMS / "pip.exe").exists():
        venv.create(ENVIRONMENT, with_pip=True)
    run(
        "python",
        "-m",
        "pip",
        "install",
        "--quiet",
        "--constraint",
        "tools/constraints.txt",
        "-e",
        requirement,
    )
    run("harmonica-rt", "compile")


def main(task: str = "", *options: str) -> None:
    if task not in ("setup", "demo", "test"):
        sys.exit(__doc__)
    if sys.version_info < (3, 11):  # noqa: UP036 - this runs before pip can say so
        sys.exit("harmonica-rt needs Python 3.11 or later.")
    if task == "setup":
        install(".")
    elif task == "demo":
        install(".")
        run("harmonica-rt", "demo", *options)
    else:
        install(".[dev]")
        run("ruff", "check")
        run("ruff", "format", "--check")
        run("lint-imports")
        run("mypy")
        run("mypy", "--platform", "win32", "--cache-dir", ".mypy_cache/win32")
        run("pytest", "--numprocesses", "2", "--dist", "loadfile", *options)


if __name__ == "__main__":
    main(*sys.argv[1:])
