"""How a recording is to be read."""

from dataclasses import dataclass, replace
from pathlib import Path


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `load_recording`."""

    fs: float | None = None
    channels: str | None = None
    angle: str | None = None
    angle_file: Path | None = None
    start: float | None = None
    end: float | None = None
    angle_fs: float | None = None
    angle_offset: float | None = None
    target: str | None = None
    layout: str | None = None

    def without_angle(self) -> "ReadOptions":
        """For work that needs no angle: one that the user did not name is not looked for."""
        if self.angle or self.angle_file:
            return self
        return replace(self, angle="none", angle_fs=None, angle_offset=None)
