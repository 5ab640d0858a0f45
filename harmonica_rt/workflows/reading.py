"""How a recording is to be read."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from harmonica_rt.formats.opened import Opened

Tell: TypeAlias = Callable[[str], None]  # takes a line for the user


@dataclass(frozen=True)
class Reading:
    """The keywords of `load_recording`."""

    fs: float | None = None
    channels: str | None = None
    angle: str | None = None
    angle_file: Path | None = None
    start: float | None = None
    end: float | None = None
    angle_fs: float | None = None
    angle_offset: float | None = None

    def without_angle(self) -> "Reading":
        """For work that needs no angle: one that the user did not name is not looked for."""
        if self.angle or self.angle_file:
            return self
        return replace(self, angle="none", angle_fs=None, angle_offset=None)

    def open(self, path: Path, tell: Tell) -> "Opened":
        """Open a recording, and pass the reader's notes to `tell`."""
        from harmonica_rt.formats.load import interpret
        from harmonica_rt.formats.readers import read_contents

        opened = interpret(read_contents(path), **asdict(self))
        for note in opened.head.notes:
            tell(note)
        return opened
