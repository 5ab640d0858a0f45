"""Records a calibration's session in a process of its own, while this one gets ready to fit it."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

_NICENESS, _CLOSING_S = 10, 2.0
_BELOW_NORMAL_PRIORITY = 0x4000  # Windows's class


def session_path(model_path: Path) -> Path:
    """NAME.h5 for NAME.model.h5."""
    stem = model_path.stem
    return model_path.with_name(
        f"{stem.removesuffix('.model')}.h5" if stem.endswith(".model") else f"{stem}.session.h5"
    )


def record_while_warming_up(session: Path, options: Sequence[str], load_torch: Callable[[], None]) -> int:
    """Gives the exit status of `record`. Loading torch holds Python's lock, which would upset its timing."""
    command = [sys.executable, "-m", "harmonica_rt", "record", "--guide", *options, "--", str(session)]
    with subprocess.Popen(command) as recorder:
        try:
            _give_way()
            load_torch()
            from harmonica_rt.workflows.warm_up import warm_up

            if recorder.poll() is None:
                warm_up()
            return recorder.wait()
        finally:
            if recorder.poll() is None:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    recorder.wait(
                        _CLOSING_S
                    )  # Ctrl-C reaches it too, and Windows's `terminate` would kill it
                recorder.terminate()


def _give_way() -> None:
    """To the recorder, the amplifier's program, and a daemon that is driving a motor."""
    if sys.platform == "win32":
        import ctypes

        kernel = ctypes.windll.kernel32
        kernel.SetPriorityClass(ctypes.c_void_p(kernel.GetCurrentProcess()), _BELOW_NORMAL_PRIORITY)
    else:
        os.nice(_NICENESS)
