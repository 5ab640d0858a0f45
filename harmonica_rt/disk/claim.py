"""Keeps two of our commands from writing to one path."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from harmonica_rt.errors import InputError, cause_of

_WAIT_S = 0.5  # for a command that only checks the path, or is about to finish


@contextmanager
def claimed(path: Path) -> Iterator[None]:
    """The path need not exist yet. A crash ends the claim too."""
    from filelock import FileLock, Timeout  # which `--help` need not wait for

    # The lock is beside the file, because one on the file itself would keep its readers out.
    lock = FileLock(lock_path := _lock_path(path), timeout=_WAIT_S, thread_local=False)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(
            f"Another command is writing {path}. Choose another name, or wait until that has ended."
        ) from None
    except OSError as error:
        raise unwritten(path, error) from error
    try:
        yield
    finally:
        with suppress(OSError):  # before the release, or the next holder's lock would be deleted
            lock_path.unlink()
        lock.release()


def check_unclaimed(path: Path) -> None:
    if _lock_path(path).exists():
        with claimed(path):
            pass


def unwritten(path: Path, error: OSError) -> InputError:
    return InputError(f"Could not write {path}: {cause_of(error)}. Free some space, or write elsewhere.")


def _lock_path(path: Path) -> Path:
    """A digest, since the name may already be as long as a name can be."""
    name = hashlib.sha256(path.name.casefold().encode(errors="replace")).hexdigest()[:12]
    return path.with_name(f".{name}.lock")
