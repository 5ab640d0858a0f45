"""numba's cache, keyed on every source file that a compiled function can draw on.

numba itself looks only at the file that defines the function. It would then keep running old code after an
upgrade that changed a callee or a constant in another file.
"""

import hashlib
import logging
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache

_OWN_IMPORT = re.compile(rb"^from (harmonica_[\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def sources_digest(module: str) -> str:
    """Of a module's source, and of those of all our modules that it imports, directly or not."""
    sources: dict[str, bytes] = {}
    waiting = [module]
    while waiting:
        if (name := waiting.pop()) not in sources and (source := _source(name)):
            sources[name] = source
            for origin, names in _OWN_IMPORT.findall(source):
                # What is imported may be a module itself.
                waiting += [origin.decode(), *(f"{origin.decode()}.{each}" for each in _words(names))]
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:12]


def _words(text: bytes) -> list[str]:
    return re.findall(r"\w+", text.decode())


@cache
def _source(module: str) -> bytes:
    package, *parts = module.split(".")
    path = Path(sys.modules[package].__path__[0], *parts).with_suffix(".py")
    return path.read_bytes() if path.is_file() else b""


class _ReadOnlyLocator:
    """The last resort, where no folder can be written: what was compiled when it was installed, if any."""

    def __init__(self, function: Callable[..., Any], source_path: str) -> None:
        self._folder = Path(source_path).parent / "__pycache__"

    @classmethod
    def from_function(cls, function: Callable[..., Any], source_path: str) -> "_ReadOnlyLocator":
        return cls(function, source_path)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        raise PermissionError(f"{self._folder} cannot be written")


class _Naming(CompileResultCacheImpl):  # type: ignore[misc]
    """The digest is in the files' names, since numba fails on an old index whose types have gone."""

    _locator_classes = (*CompileResultCacheImpl._locator_classes, _ReadOnlyLocator)

    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = sources_digest(function.__module__)
        super().__init__(function)
        self.locator.get_source_stamp = lambda: self.digest

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        self.prefix = f"{fullname}-"
        return f"{self.prefix}{self.digest}.py{sys.version_info[0]}{sys.version_info[1]}{abiflags}"


class SourcesCache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Naming

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError):
            try:
                return super().load_overload(signature, context)
            except (ImportError, AttributeError):  # it was compiled for a caller's type that has gone since
                self.flush()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except OSError:
            _warn_of_no_cache()
            return
        for path in Path(self.cache_path).glob(f"{self._impl.prefix}*.nb[ic]"):
            if self._impl.digest not in path.name:
                with suppress(OSError):
                    path.unlink()


@cache
def _warn_of_no_cache() -> None:
    logging.getLogger(__name__).warning(
        "The compiled code cannot be saved, so it is compiled at every start. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to."
    )
