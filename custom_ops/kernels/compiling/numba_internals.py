"""Every use of Numba's private parts.

A release of Numba may change any of them. Each function here then reports that it cannot help, and
the package goes on with more compiling and the same results.
"""

import contextlib
import importlib
import itertools
import operator
import secrets
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import binding
from numba.extending import intrinsic


def _private(module: str, *names: str) -> list[Any] | None:
    """Some objects of a module in numba.core, by their dotted names. None if any is missing."""
    try:
        found = importlib.import_module(f"numba.core.{module}")
        return [operator.attrgetter(name)(found) for name in names]
    except (ImportError, AttributeError):
        return None


def _number_functions_at_random() -> bool:
    """Make the names of compiled functions differ between processes. Return whether they now do.

    Numba tells closures of one name apart by a counter. So two processes can cache a Poisson and a
    geometric under the same name, and a third that loads both would run the first one twice. Recent
    versions of PyTensor make the same change.
    """
    if not (found := _private("bytecode", "FunctionIdentity", "FunctionIdentity._unique_ids")):
        return False
    identity, numbers = found
    if isinstance(numbers, itertools.count):
        identity._unique_ids = iter(lambda: secrets.randbits(128), None)  # noqa: SLF001
    return True


CAN_CACHE = _number_functions_at_random()
"""Whether machine code from different processes can safely be loaded together."""


class _StampedFiles:
    """A kernel's cache files, in which each piece of machine code says what it was compiled from.

    Numba stamps only its index, and writes that first. If writing the code then fails, or another
    process takes the same file, the index points at the wrong code.
    """

    def __init__(self, files: Any, stamp: Any) -> None:
        self._files = files
        self._stamp = stamp

    def save(self, key: Any, code: Any) -> None:
        with contextlib.suppress(OSError):  # On a full disk, the next process compiles again.
            self._files.save(key, ((self._stamp, key), code))

    def load(self, key: Any) -> Any:
        entry = self._files.load(key)
        is_current = isinstance(entry, tuple) and entry[0] == (self._stamp, key)
        return entry[1] if is_current else None

    def flush(self) -> None:
        self._files.flush()


def keep_on_disk(dispatcher: Any, version: Any) -> None:
    """Cache a Numba function's machine code until its source or ``version`` changes."""
    classes = _private("caching", "FunctionCache", "IndexDataCacheFile")
    if not (CAN_CACHE and classes):
        return
    function_cache, cache_files = classes
    # RuntimeError means that there is no folder to write to, and the others that Numba has changed.
    with contextlib.suppress(RuntimeError, AttributeError, TypeError):
        cache = function_cache(dispatcher.py_func)
        if not isinstance(cache._cache_file, cache_files):  # noqa: SLF001
            return
        implementation = cache._impl  # noqa: SLF001
        stamp = implementation.locator.get_source_stamp(), version
        files = cache_files(cache.cache_path, implementation.filename_base, stamp)
        cache._cache_file = _StampedFiles(files, stamp)  # noqa: SLF001
        _load_without_compiler(cache)
        dispatcher._cache = cache  # noqa: SLF001


def _load_without_compiler(cache: Any) -> None:
    """Load machine code without first importing all that Numba needs to compile, which is slow."""
    runtime = _private("runtime.nrt", "rtsys.initialize")
    if not (runtime and hasattr(cache, "_load_overload")):
        return
    ordinary = cache.load_overload

    def load(signature: Any, context: Any) -> Any:
        try:
            runtime[0](context)  # Compiled code allocates through Numba's runtime.
            return cache._load_overload(signature, context)  # noqa: SLF001
        except Exception:
            return ordinary(signature, context)

    cache.load_overload = load


def external_call(symbol: str, dispatcher: Any) -> Callable | None:
    """Publish a compiled function as ``symbol``, and make an intrinsic that calls it by that name.

    The intrinsic takes a tuple of arrays. It uses Numba's internal calling convention, which passes
    arrays and errors without copying. Returns None if Numba does not allow this.
    """
    helpers = _private("cgutils", "get_or_insert_function", "unpack_tuple", "if_unlikely")
    methods = ("get_function_type", "call_function", "return_status_propagate")
    if not (helpers and _private("callconv", *(f"CPUCallConv.{name}" for name in methods))):
        return None
    get_or_insert_function, unpack_tuple, if_unlikely = helpers
    try:
        [compiled] = dispatcher.overloads.values()
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        signature = compiled.signature
    except AttributeError:
        return None
    binding.add_symbol(symbol, address)  # LLVM resolves the calls in any graph by this name.

    def generate(context: Any, builder: Any, _: Any, values: Sequence) -> Any:
        """Emit the LLVM code that calls the entry point and passes on any exception."""
        convention = context.call_conv
        types = (signature.return_type, signature.args)
        entry = get_or_insert_function(builder.module, convention.get_function_type(*types), symbol)
        arrays = unpack_tuple(builder, values[0])
        status, results = convention.call_function(builder, entry, *types, arrays)
        with if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return results

    @intrinsic
    def call(context: Any, arrays: Any) -> Any:
        # The entry point cannot see the types, so another rank or dtype must fail to compile.
        if tuple(array.copy(layout="C", readonly=False) for array in arrays) == signature.args:
            return signature.return_type(arrays), generate
        return None

    return call
