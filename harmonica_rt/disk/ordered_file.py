"""Lets an HDF5 file grow so that it opens whenever the writer dies, or the disk fills.

HDF5 flushes in no safe order, and does not survive a failed write. So it writes to memory here, and `commit`
writes the changes in such an order that nothing on the disk points at data that is not yet there.
"""

import io
import os
from pathlib import Path
from typing import Any

from harmonica_rt.disk.guarded_file import GuardedFile
from harmonica_rt.errors import InputError

_SUPERBLOCK_BYTES = 96


class OrderedFile(io.RawIOBase):
    """A new file for h5py. It starts as `head`: an HDF5 file whose datasets exist and are still empty."""

    def __init__(self, path: Path, head: bytes) -> None:
        self._head = head  # as last committed
        self._head_size = self._disk_size = self._size = len(head)
        self._disk = GuardedFile(path, io.BytesIO(head))
        self._position = 0
        self._pending: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = max(self._size, size or 0)
        return self._size

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        view[:] = self._read_with_pending(self._position, len(view))
        self._position += len(view)
        return len(view)

    def write(self, buffer: Any) -> int:
        data = bytes(buffer)
        self._pending.append((self._position, data))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def commit(self) -> None:
        """Call after flushing the HDF5 file. Only appending needs space, and its failure does no harm."""
        self._check_untouched()
        for start, data in self._pending:
            if start >= self._disk_size:
                self._put(start, data)
        self._disk.truncate(self._size)
        os.fsync(self._disk.fileno())
        head = self._read_with_pending(0, self._head_size)
        changed = {start: data for start, data in self._pending if self._head_size <= start < self._disk_size}
        self._put(0, head[:_SUPERBLOCK_BYTES])  # which holds the file's length
        for start in sorted(changed, key=lambda start: -_tree_level(changed[start])):
            self._put(start, self._read_with_pending(start, len(changed[start])))
        os.fsync(self._disk.fileno())
        self._put(0, head)  # which holds the datasets' lengths
        self._pending = []
        self._head, self._disk_size = head, self._size

    @property
    def is_deleted(self) -> bool:
        return self._disk.is_deleted

    def move_to(self, path: Path) -> None:
        """Go on in a copy."""
        self._disk.seek(0)
        copy = GuardedFile(path, self._disk)
        self._disk.close()
        self._disk = copy

    def close(self) -> None:
        if hasattr(self, "_disk"):  # Python also closes a file that could not be opened
            self._disk.close()
        super().close()

    def _check_untouched(self) -> None:
        """An administrator's program can ignore the guard. Writing on would spoil what it has left."""
        size = self._disk.seek(0, os.SEEK_END)
        self._disk.seek(0)
        if size != self._disk_size or self._disk.read(self._head_size) != self._head:
            raise InputError(
                "Another program wrote to the file, and may have damaged it. Close that, and record again."
            )

    def _read_with_pending(self, start: int, size: int) -> bytes:
        self._disk.seek(start)
        content = bytearray(self._disk.read(size).ljust(size, b"\0"))
        for other, data in self._pending:
            first, end = max(start, other), min(start + size, other + len(data))
            if first < end:
                content[first - start : end - start] = data[first - other : end - other]
        return bytes(content)

    def _put(self, start: int, data: bytes) -> None:
        self._disk.seek(start)
        view = memoryview(data)
        while view:
            view = view[self._disk.write(view) :]


def _tree_level(data: bytes) -> int:
    """Parents are written first: a B-tree node that splits may drop entries only once they are reachable."""
    return data[5] if data.startswith(b"TREE") else -1
