"""Counts on a CPU what a GPU would be asked for: its operations, and the times that the host waits."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from harmonica_calibrate import Settings
from harmonica_calibrate.head_start import HeadStart
from harmonica_calibrate.pipeline import Plan
from harmonica_rt.model import Model
from harmonica_rt.recording import Recording

# The host needs a value, the size of the result, or a solver's status.
_WAITING = {
    "_local_scalar_dense", "equal", "nonzero", "masked_select", "bincount", "_unique2", "unique_consecutive",
    "unique_dim", "_linalg_check_errors", "_linalg_eigh", "_linalg_svd", "linalg_pinv", "linalg_lstsq",
}  # fmt: skip
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_DOWNLOADS = {"cpu", "tolist"}
_HELPERS = {"to_host", "all_to_host"}


@dataclass
class Ledger:
    """By the function that asked. A view is no operation, and a copy either way is a wait."""

    operations: Counter[str] = field(default_factory=Counter)
    waits: Counter[str] = field(default_factory=Counter)


@contextmanager
def counted() -> Iterator[Ledger]:
    """Of this thread's work."""
    ledger = Ledger()
    with _Downloads(ledger), _Operations(ledger):
        yield ledger


def calibrated_as_on_a_gpu(recording: Recording) -> Model:
    """Where no cores are shared, work comes in a GPU's batches."""
    with closing(HeadStart()) as head_start:
        return Plan.of(Settings()).finish(recording, head_start, torch.device("cpu"), None)


class _Downloads(TorchFunctionMode):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__()
        self._ledger = ledger

    def __torch_function__(
        self, func: Callable[..., Any], types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        if getattr(func, "__name__", "") in _DOWNLOADS:
            self._ledger.waits[_asker()] += 1
        return func(*args, **(kwargs or {}))


class _Operations(TorchDispatchMode):
    def __init__(self, ledger: Ledger) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._ledger = ledger

    def __torch_dispatch__(self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        name = func.overloadpacket.__name__
        is_masked = name in _INDEXING and any(
            each is not None and each.dtype == torch.bool for each in args[1]
        )
        is_upload = name == "lift_fresh" and args[0].dim() > 0
        if name in _WAITING or is_masked or is_upload:
            self._ledger.waits[_asker()] += 1
        if not (func.is_view or name == "_unsafe_view"):
            self._ledger.operations[_asker()] += 1
        return func(*args, **(kwargs or {}))


def _asker() -> str:
    frame: FrameType | None = sys._getframe()
    while frame:
        code = frame.f_code
        is_named = not code.co_name.startswith("<") and code.co_name not in _HELPERS
        if is_named and frame.f_globals["__name__"].startswith("harmonica_"):
            return f"{Path(code.co_filename).stem}.{code.co_name}"
        frame = frame.f_back
    return ""
