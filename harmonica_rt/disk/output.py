"""Outputs appear whole or not at all, and replace a file only with `overwrite`."""

import os
import time
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from harmonica_rt.disk.claim import check_unclaimed, claimed, unwritten
from harmonica_rt.errors import InputError, cause_of

_MOVE_WAITS_S = (0.0, 0.1, 0.4)


def check_outputs(
    outputs: Iterable[Path | None], overwrite: bool, inputs: Sequence[Path | None] = ()
) -> None:
    """Before long work, refuse an output that cannot be written, or is another of the command's files."""
    checked: list[Path] = []
    for path in filter(None, outputs):
        if any(_is_same_file(path, each) for each in filter(None, inputs)):
            raise InputError(f"{path} is an input of this command. Choose another name for the output.")
        for other in checked:
            if _is_same_file(path, other) or place_of(path) == place_of(other):
                raise InputError(f"Two outputs, {other} and {path}, name one file. Give each its own name.")
        _check_writable(path, overwrite)
        check_unclaimed(path)
        checked.append(path)


def place_of(path: Path) -> str:
    """The same for all spellings of a path that need not exist. Windows and macOS ignore letter case."""
    return os.path.realpath(path).casefold()


def _is_same_file(path: Path, other: Path) -> bool:
    try:
        return path.samefile(other)
    except OSError:
        return False


def _check_writable(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file to write.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another name, or pass --overwrite.")
    if not path.parent.is_dir():
        raise InputError(f"The folder {path.parent} does not exist. Create it, or write elsewhere.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"The folder {path.parent} is not writable. Write elsewhere.")


@contextmanager
def whole_file(path: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path to write, which becomes `path` unless the block raises."""
    _check_writable(path, overwrite)
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
    except BaseException as error:
        scratch.unlink(missing_ok=True)
        if not isinstance(error, OSError):
            raise
        raise unwritten(path, error) from error
    _move_into_place(scratch, path, overwrite)


def _move_into_place(finished: Path, path: Path, overwrite: bool) -> None:
    """Or else keep it beside `path`. Windows cannot replace a file that is open, as in a virus scanner."""
    for wait_s in _MOVE_WAITS_S:
        time.sleep(wait_s)
        try:
            with claimed(path):
                _check_writable(path, overwrite)
                finished.replace(path)
        except InputError:
            why = "something else has been put there, or is being recorded"
            break
        except OSError as error:
            why = f"{cause_of(error)}; another program may have it open"
        else:
            return
    with suppress(OSError):  # one name for each process, so that repeated saves do not pile up
        finished = finished.replace(path.with_name(f"kept-{os.getpid()}.{path.name}"))
    raise InputError(f"Could not replace {path} ({why}). The new file is kept as {finished}: rename it.")
