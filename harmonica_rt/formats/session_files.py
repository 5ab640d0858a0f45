"""Where a live recording is written. It cannot be made again, so none is ever deleted to make room."""

import os
from itertools import count
from pathlib import Path
from typing import NamedTuple

from harmonica_rt.errors import InputError, cause_of


class SessionFiles(NamedTuple):
    session: Path
    spikes: Path | None = None

    @staticmethod
    def named(session: Path, with_spikes: bool) -> "SessionFiles":
        return SessionFiles(session, session.parent / f"{session.stem}.spikes.csv" if with_spikes else None)

    @property
    def paths(self) -> list[Path]:
        return [self.session, self.spikes] if self.spikes else [self.session]

    def unused(self) -> "SessionFiles":
        """These names if they are free, and else NAME.new-N."""
        return self._numbered("new") if self._any_exists() else self

    def replace_with(self, recorded: "SessionFiles") -> str:
        """Gives these names to `recorded`, and says where the files that had them are now."""
        places = zip(recorded.paths, self.paths, self._numbered("old").paths, strict=True)
        remarks = []
        try:
            for new, path, aside in places:
                if new != path and os.path.lexists(path):
                    path.rename(aside)
                    remarks.append(f"The earlier {path.name} is kept as {aside}.")
                new.rename(path)
        except OSError as error:
            raise InputError(
                f"Could not replace {path} ({cause_of(error)}; another program may have it open). "
                f"The new file is kept as {new}: rename it."
            ) from error
        return " ".join(remarks)

    def _numbered(self, word: str) -> "SessionFiles":
        stem, suffix = self.session.stem, self.session.suffix or ".h5"
        paths = (self.session.with_name(f"{stem}.{word}-{number}{suffix}") for number in count(1))
        candidates = (SessionFiles.named(path, bool(self.spikes)) for path in paths)
        return next(files for files in candidates if not files._any_exists())

    def _any_exists(self) -> bool:
        return any(map(os.path.lexists, self.paths))

    def __str__(self) -> str:
        return " and ".join(map(str, self.paths))
