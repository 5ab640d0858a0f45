"""Runs a calibration on the GPU where that works, and says what it runs on."""

import logging
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
import torch

from harmonica_calibrate.numerics.sharing import sharing_cores
from harmonica_rt.errors import InputError

Result = TypeVar("Result")
_log = logging.getLogger(__name__)


def run_on_device(name: str, work: Callable[[torch.device], Result], shares_cores: bool = True) -> Result:
    """`auto` falls back to the CPU when the GPU fails in any way.

    Work that has no tasks to share leaves the cores to torch's own threads.
    """
    problem = "" if name == "cpu" else _gpu_problem()
    if name == "cuda" and problem:
        raise InputError(f"{problem} Or use --device cpu.")
    if name != "cpu" and not problem:
        try:
            return _run(torch.device("cuda"), work, False)
        except InputError:
            raise
        except Exception as error:  # drivers, libraries and compilers each raise their own
            problem = _told(error)
            if name == "cuda":
                raise InputError(f"{problem} Or use --device cpu.") from error
        with suppress(RuntimeError):  # a device that has failed may fail at this too
            torch.cuda.empty_cache()
    if problem and (torch.cuda.is_available() or _has_nvidia_card()):
        _log.warning("%s The CPU is used instead.", problem)
    return _run(torch.device("cpu"), work, shares_cores)


def describe(device: torch.device) -> str:
    return f"cuda ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else "cpu"


def _run(device: torch.device, work: Callable[[torch.device], Result], shares_cores: bool) -> Result:
    with _whole_float32(), sharing_cores() if shares_cores else nullcontext():
        try:
            return work(device)
        except (torch.linalg.LinAlgError, np.linalg.LinAlgError) as error:  # type: ignore[attr-defined]
            if device.type != "cpu":  # whose solvers may yet succeed
                raise
            raise InputError(
                f"The EMG is too degenerate to fit filters to ({str(error).splitlines()[0]}). Check for "
                "channels that are copies of each other or hold no EMG, or pick another stretch with --start "
                "and --end."
            ) from error


def _gpu_problem() -> str:
    """A card can be available and yet have no kernels in this build, which only a real operation shows."""
    if not torch.cuda.is_available():
        if torch.version.cuda is None and _has_nvidia_card():
            return "This machine has an NVIDIA card, but torch was built without CUDA. Install a CUDA build."
        return "torch finds no CUDA device. Install a CUDA build of torch and NVIDIA's driver."
    try:
        matrix = torch.eye(8, device="cuda")
        torch.linalg.cholesky(matrix @ matrix + 1).sum().item()
    except (RuntimeError, AssertionError) as error:
        return _told(error)
    return ""


def _told(error: Exception) -> str:
    if isinstance(error, torch.cuda.OutOfMemoryError):
        return "The GPU ran out of memory. Close other programs that use it, or record for less long."
    cause = (str(error).splitlines() or [type(error).__name__])[0]
    return f"The GPU cannot compute ({cause}). Check its driver, and that this build of torch supports it."


def _has_nvidia_card() -> bool:
    return shutil.which("nvidia-smi") is not None


@contextmanager
def _whole_float32() -> Iterator[None]:
    """TF32 keeps three digits, and whitening needs seven."""
    backends: Any = torch.backends
    with ExitStack() as stack:
        settings = []  # from 2.9 each operation has one, beside the older switches
        for name in "cuda.matmul", "cudnn.conv", "mkldnn.matmul", "mkldnn.conv":
            with suppress(AttributeError):
                setting = attrgetter(name)(backends)
                stack.callback(setattr, setting, "fp32_precision", setting.fp32_precision)
                settings.append(setting)
        with suppress(RuntimeError):  # it cannot be read once a program has used the newer ones
            stack.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
            torch.set_float32_matmul_precision("highest")
        for setting in settings:
            setting.fp32_precision = "ieee"
        if not settings:
            stack.callback(setattr, backends.cudnn, "allow_tf32", backends.cudnn.allow_tf32)
            backends.cudnn.allow_tf32 = False
        yield
