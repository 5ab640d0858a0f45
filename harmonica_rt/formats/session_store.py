"""The files of one live recording, from the claim on their names to its end."""

from contextlib import ExitStack
from pathlib import Path

from harmonica_rt.disk.claim import claimed
from harmonica_rt.disk.output import check_outputs
from harmonica_rt.errors import InputError
from harmonica_rt.formats.session_files import SessionFiles
from harmonica_rt.formats.session_writer import SessionWriter
from harmonica_rt.formats.spikes_csv import append_lines
from harmonica_rt.recording import Recording


class SessionStore:
    """It records beside names that are in use, and with `overwrite` takes them once it is complete."""

    def __init__(self, path: Path, overwrite: bool, with_spikes: bool) -> None:
        self.files = self._wanted = SessionFiles.named(path, with_spikes)  # where the recording is
        self.remark = ""  # once closed, on any earlier files of those names
        self._overwrite = overwrite
        self._writer: SessionWriter | None = None
        self._claims = ExitStack()
        self._claimed: set[Path] = set()
        check_outputs(self.files.paths, overwrite)
        self._move_to(self.files)

    def writer(self, head: Recording) -> SessionWriter:
        """The first call creates the file. One that another program has deleted or replaced is put back."""
        if not self._writer:
            self._move_to(self._wanted.unused())
            self._writer = SessionWriter(self.files.session, head, is_trial=bool(self.files.spikes))
        elif self._writer.disk.is_deleted:
            self._move_to(self.files._replace(session=SessionFiles(self.files.session).unused().session))
            self._writer.disk.move_to(self.files.session)
        return self._writer

    def add_spikes(self, lines: str) -> None:
        if self.files.spikes:
            append_lines(self.files.spikes, lines)

    def close(self, is_complete: bool) -> None:
        with self._claims:
            if self._writer:
                self._writer.close()
                if self.files != self._wanted:
                    self.remark = self._settle_names(is_complete)

    def _settle_names(self, is_complete: bool) -> str:
        if not self._overwrite:
            return f"Something else was put at {self._wanted.session} meanwhile, and is left there."
        if not is_complete:
            return f"The recording ended early, so {self._wanted.session} is not replaced."
        try:
            remark = self._wanted.replace_with(self.files)
        except InputError as error:
            return str(error)
        self.files = self._wanted
        return remark

    def _move_to(self, files: SessionFiles) -> None:
        with ExitStack() as claims:
            for path in set(files.paths) - self._claimed:
                claims.enter_context(claimed(path))
            self._claims.push(claims.pop_all())
        self._claimed.update(files.paths)
        self.files = files
