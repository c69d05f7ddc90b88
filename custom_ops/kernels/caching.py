"""Numba's disk cache, made safe across upgrades and in read-only installs."""

import contextlib
import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile

_DEFINES_KERNELS = re.compile(rb"^\s*@(\w*kernel|register_jitable)\b", re.MULTILINE)
_KERNELS = Path(__file__).parent


@cache
def source_version(folder: Path, kernels_only: bool = False) -> bytes:
    """Hash the source files below a folder, or only those among them that define kernels."""
    sources = (path.read_bytes() for path in sorted(folder.rglob("*.py")))
    chosen = (text for text in sources if not kernels_only or _DEFINES_KERNELS.search(text))
    return hashlib.sha256(b"".join(chosen)).digest()


class _KernelCache(FunctionCache):
    """A disk cache of one kernel that expires when any kernel's source changes.

    A kernel's machine code includes the kernels that it calls, but Numba watches only the caller's
    file.
    """

    def __init__(self, function: Callable) -> None:
        super().__init__(function)
        # Kernels are also defined outside this folder, in the package of the function itself.
        package = sys.modules[function.__module__.partition(".")[0]]
        folders = map(Path, getattr(package, "__path__", ()))
        stamp = [self._impl.locator.get_source_stamp(), source_version(_KERNELS)]
        stamp += [source_version(folder, kernels_only=True) for folder in folders]
        self._cache_file = IndexDataCacheFile(self.cache_path, self._impl.filename_base, stamp)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # A full disk only makes the next start slower.
            super().save_overload(signature, compiled)


def cached(dispatcher: Any) -> Any:
    """Keep a Numba function's machine code on disk, if there is a folder that can be written."""
    if hasattr(dispatcher, "py_func"):  # NUMBA_DISABLE_JIT leaves a plain function.
        with contextlib.suppress(RuntimeError):  # Numba found no folder to write to.
            dispatcher._cache = _KernelCache(dispatcher.py_func)  # noqa: SLF001
    return dispatcher
