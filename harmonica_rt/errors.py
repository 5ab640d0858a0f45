"""The one error that users are meant to see, and the words that several of its messages share."""

import os


class InputError(ValueError):
    """Input that the user can mend. The message names the cause and the mend."""


class LockedError(InputError):
    """Another program holds the file, which may be whole."""


def locked(path: object) -> LockedError:
    return LockedError(
        f"{path} cannot be opened. Check its permissions, and close any program that is writing it."
    )


def cause_of(error: BaseException) -> str:
    """The system's own words, where it has any."""
    return os.strerror(error.errno) if isinstance(error, OSError) and error.errno else str(error)
