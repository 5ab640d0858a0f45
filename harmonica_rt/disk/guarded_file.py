"""A new file that other programs may read while we write it, but not write."""

import io
import os
import shutil
import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO


class GuardedFile(io.FileIO):
    """It starts as a copy of `content`. Not every file system has locks or permissions."""

    def __init__(self, path: Path, content: BinaryIO) -> None:
        super().__init__(path, "x+")
        self._path = path
        self._mode = stat.S_IMODE(os.fstat(self.fileno()).st_mode)
        with suppress(OSError):
            self._set_mode(self._mode & ~0o222)
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # libhdf5 shares this lock to read, and must have it alone to write
                fcntl.flock(self, fcntl.LOCK_SH | fcntl.LOCK_NB)
        try:
            with open(self.fileno(), "wb", closefd=False) as buffered:  # which leaves no write half done
                shutil.copyfileobj(content, buffered)
        except OSError:
            self.close()
            path.unlink()
            raise

    @property
    def is_deleted(self) -> bool:
        """Or replaced. It can still be read here."""
        return os.fstat(self.fileno()).st_nlink == 0

    def close(self) -> None:
        if not self.closed:
            with suppress(OSError):
                self._set_mode(self._mode)
        super().close()

    def _set_mode(self, mode: int) -> None:
        # Windows takes only a path, but there an open file keeps its name.
        os.chmod(self.fileno() if os.chmod in os.supports_fd else self._path, mode)  # noqa: PTH101
