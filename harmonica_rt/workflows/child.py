"""The real daemon and monitor as child processes, for the demo, the benchmarks and the tests."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ANY_PORT = "tcp://127.0.0.1:*"
_STOP_TIMEOUT_S = 10


@contextmanager
def child_process(*arguments: object, **options: Any) -> Iterator["subprocess.Popen[str]"]:
    """Python with these arguments, and its stderr to read. It ends with the block."""
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(_STOP_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                process.kill()


@contextmanager
def child_daemon(
    model_path: Path, *arguments: object, publish: str = ANY_PORT, **options: Any
) -> Iterator[tuple["subprocess.Popen[str]", str]]:
    """`harmonica-rt run`, once it has bound. Gives the process and its endpoint."""
    command = "-m", "harmonica_rt", "run", model_path, *arguments, "--publish", publish
    with child_process(*command, **options) as process:
        yield process, await_endpoint(process)


@contextmanager
def child_monitor(endpoint: str, port: int = 0) -> Iterator[tuple["subprocess.Popen[str]", str]]:
    """`harmonica-rt monitor`, once it has bound. Gives the process and its page's address."""
    with child_process("-m", "harmonica_rt", "monitor", endpoint, "--port", port) as process:
        yield process, await_endpoint(process)


def await_endpoint(process: "subprocess.Popen[str]") -> str:
    lines = []
    for line in process.stderr or ():
        if line.startswith("Publishing"):
            return line.split()[-1].rstrip(".")
        lines.append(line)
    raise RuntimeError(f"The child process did not start: {''.join(lines)}")
