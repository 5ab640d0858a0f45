"""Records a calibration's session in a process of its own, while this one gets ready to fit it."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

_NICENESS = 10
_CLOSING_S = 2.0  # for the recorder to end by itself after Ctrl-C, since `terminate` on Windows would kill it
_BELOW_NORMAL_PRIORITY = 0x4000  # Windows's class


def session_path(model_path: Path) -> Path:
    """NAME.h5 for NAME.model.h5."""
    if model_path.stem.endswith(".model"):
        return model_path.with_name(f"{model_path.stem.removesuffix('.model')}.h5")
    return model_path.with_name(f"{model_path.stem}.session.h5")


def record_while_warming_up(session: Path, options: Sequence[str], load_torch: Callable[[], None]) -> int:
    """Gives the exit status of `record`. In this process, loading torch would hold the GIL and delay it."""
    command = [sys.executable, "-m", "harmonica_rt", "record", "--guide", *options, "--", str(session)]
    with subprocess.Popen(command) as recorder:
        try:
            _lower_priority()
            load_torch()
            from harmonica_rt.workflows.warm_up import warm_up

            if recorder.poll() is None:
                warm_up()
            return recorder.wait()
        finally:
            if recorder.poll() is None:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    recorder.wait(_CLOSING_S)
                recorder.terminate()


def _lower_priority() -> None:
    """So that the recorder, the amplifier's program and any running daemon get the CPU first."""
    if sys.platform == "win32":
        import ctypes

        kernel = ctypes.windll.kernel32
        kernel.SetPriorityClass(ctypes.c_void_p(kernel.GetCurrentProcess()), _BELOW_NORMAL_PRIORITY)
    else:
        os.nice(_NICENESS)
