"""Outputs appear whole or not at all, and replace a file only with `overwrite`."""

import os
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from harmonica_rt.errors import InputError, cause_of

_MOVE_WAITS_S = (0.0, 0.1, 0.4)


def check_output(path: Path, overwrite: bool, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse an output that cannot be written, or that is one of the inputs. Call it before long work."""
    if path.exists() and any(each and each.exists() and each.samefile(path) for each in inputs):
        raise InputError(f"{path} is an input of this command. Choose another name for the output.")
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
    check_output(path, overwrite)
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
    except BaseException as error:
        scratch.unlink(missing_ok=True)
        if not isinstance(error, OSError):
            raise
        advice = "Free some space, or write elsewhere."
        raise InputError(f"Could not write {path}: {cause_of(error)}. {advice}") from error
    _move_into_place(scratch, path, overwrite)


def _move_into_place(finished: Path, path: Path, overwrite: bool) -> None:
    """Or else keep it beside `path`. Windows cannot replace a file that is open, as in a virus scanner."""
    for wait_s in _MOVE_WAITS_S:
        time.sleep(wait_s)
        try:
            check_output(path, overwrite)
            finished.replace(path)
        except InputError:
            why = "something else has been put there"
            break
        except OSError as error:
            why = f"{cause_of(error)}; another program may have it open"
        else:
            return
    with suppress(OSError):  # one name for each process, so that repeated saves do not pile up
        finished = finished.replace(path.with_name(f"kept-{os.getpid()}.{path.name}"))
    raise InputError(f"Could not replace {path} ({why}). The new file is kept as {finished}: rename it.")
