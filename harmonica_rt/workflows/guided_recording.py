"""Records a calibration's session in a process of its own, while this one fits what is there."""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

from harmonica_rt.errors import InputError
from harmonica_rt.guide.screens import DONE, Screen, fitting
from harmonica_rt.recording import Recording
from harmonica_rt.workflows.calibration import Job
from harmonica_rt.workflows.cue_link import CueLink

_NICENESS = 10
_LOOK_S = 1.5  # between two looks at the session
_CLOSING_S = 2.0  # for the recorder to end by itself after Ctrl-C, since `terminate` on Windows would kill it
_SCREEN_S = 0.2  # between two messages to the monitor
_BELOW_NORMAL_PRIORITY = 0x4000  # Windows's class


def session_path(model_path: Path) -> Path:
    """NAME.h5 for NAME.model.h5."""
    if model_path.stem.endswith(".model"):
        return model_path.with_name(f"{model_path.stem.removesuffix('.model')}.h5")
    return model_path.with_name(f"{model_path.stem}.session.h5")


class RecordingFailedError(Exception):
    """The recorder has said why."""

    def __init__(self, status: int) -> None:
        self.status = status


class FitScreen:
    """Takes the recorder's address over when that has ended, and shows the participant how the fit goes."""

    def __init__(self, endpoint: str) -> None:
        with contextlib.closing(CueLink(endpoint)) as trial:  # which settles a port that was left open
            self.endpoint = trial.endpoint or endpoint
        self._screen = fitting("", None)
        self._is_closing = threading.Event()
        self._thread: threading.Thread | None = None

    def follow(self, recorder: subprocess.Popen[bytes]) -> None:
        self._thread = threading.Thread(target=self._work, args=[recorder], daemon=True)
        self._thread.start()

    def progress(self, stage: str, share: float) -> None:
        self._screen = fitting(stage, share)

    def finish(self, outcome: str, *, has_failed: bool) -> None:
        self._screen = Screen("failed" if has_failed else "finished", DONE.cue, outcome)

    def close(self) -> None:
        if self._screen.phase == "fitting":
            self.finish("No model was made. The terminal says why.", has_failed=True)
        self._is_closing.set()
        if self._thread:
            self._thread.join()

    def _work(self, recorder: subprocess.Popen[bytes]) -> None:
        if recorder.wait() or self._is_closing.wait(_SCREEN_S):
            return  # the recorder's last screen stays
        with contextlib.closing(CueLink(self.endpoint)) as link:
            while not self._is_closing.wait(_SCREEN_S):
                link.show(self._screen)
            link.show(self._screen)


@contextlib.contextmanager
def recording_beside(job: Job, options: Sequence[str], screen: FitScreen) -> Iterator[Iterator[Recording]]:
    """Gives the job's recording so far, again and again until it is whole."""
    # In this process, loading torch and fitting would hold the GIL and delay the recorder.
    command = [sys.executable, "-m", "harmonica_rt", "record", "--guide", f"--publish={screen.endpoint}"]
    with subprocess.Popen([*command, *options, "--", str(job.recording)]) as recorder:
        try:
            screen.follow(recorder)
            _lower_priority()
            yield _growing(job, recorder)
        finally:
            if recorder.poll() is None:
                _status_within(recorder, _CLOSING_S)
                recorder.terminate()


def _growing(job: Job, recorder: subprocess.Popen[bytes]) -> Iterator[Recording]:
    if recorder.poll() is None:
        from harmonica_rt.workflows.warm_up import warm_up

        warm_up()
    while (status := _status_within(recorder, _LOOK_S)) is None:
        with contextlib.suppress(InputError):  # it is not there yet, or still too short
            yield job.load()
    if status:
        raise RecordingFailedError(status)


def _status_within(process: subprocess.Popen[bytes], seconds: float) -> int | None:
    try:
        return process.wait(seconds)
    except subprocess.TimeoutExpired:
        return None


def _lower_priority() -> None:
    """So that the recorder, the amplifier's program and any running daemon get the CPU first."""
    if sys.platform == "win32":
        import ctypes

        kernel = ctypes.windll.kernel32
        kernel.SetPriorityClass(ctypes.c_void_p(kernel.GetCurrentProcess()), _BELOW_NORMAL_PRIORITY)
    else:
        os.nice(_NICENESS)
