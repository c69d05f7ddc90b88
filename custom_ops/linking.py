"""Call a kernel from a Numba graph by its address, so that it is compiled only once.

Numba optimizes a function again inside each function that calls it. A sampler's graph is several
calls deep, and nutpie does not cache the outermost. So each Op's kernels are compiled once, behind
a named entry point, and graphs hold only the call.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor
from llvmlite import binding
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit

_ENTRIES: dict[str, Any] = {}  # An entry point must outlive every graph that calls it.


def by_address(function: Callable, key: str, ranks: Sequence[int]) -> Callable:
    """Return a small Numba function that calls a separately compiled ``function``.

    ``key`` must identify that function's code, and ``ranks`` are the numbers of dimensions of its
    float64 arguments.
    """
    symbol = f"capture_{key}"
    inputs = [f"x{i}" for i in range(len(ranks))]
    arguments = ", ".join(inputs)
    if symbol not in _ENTRIES:
        # The source is generated because the number of arguments differs from Op to Op.
        source = f"def entry({arguments}): return function({arguments})"
        namespace = {"function": numba_njit(function, fastmath=False), "__name__": __name__}
        entry = compile_numba_function_src(source, "entry", namespace, cache_key=symbol)
        entry = numba_njit(entry, fastmath=False, cache=pytensor.config.numba__cache)
        entry.compile(tuple(numba.types.Array(numba.float64, rank, "C") for rank in ranks))
        [compiled] = entry.overloads.values()
        address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)
        # LLVM resolves the calls in any graph by looking this name up.
        binding.add_symbol(symbol, address)
        _ENTRIES[symbol] = compiled

    # np.ascontiguousarray would give a scalar one dimension.
    arrays = "".join(
        f"np.ascontiguousarray({name}), " if rank else f"np.asarray({name}), "
        for name, rank in zip(inputs, ranks, strict=True)
    )
    source = f"def call({arguments}): return entry(({arrays}))"
    namespace = {
        "np": np,
        "entry": _external_call(symbol, _ENTRIES[symbol].signature),
        "__name__": __name__,
    }
    return numba_njit(compile_numba_function_src(source, "call", namespace))


def _external_call(symbol: str, signature: Any) -> Callable:
    """Make a Numba intrinsic that calls the entry point ``symbol`` with a tuple of arrays.

    It uses Numba's internal calling convention, which passes arrays and errors without copying.
    """

    def generate(context: Any, builder: Any, _: Any, values: Sequence) -> Any:
        """Emit the LLVM code that calls the entry point and passes on any exception."""
        convention = context.call_conv
        types = (signature.return_type, signature.args)
        entry = cgutils.get_or_insert_function(
            builder.module, convention.get_function_type(*types), symbol
        )
        arrays = cgutils.unpack_tuple(builder, values[0])
        status, results = convention.call_function(builder, entry, *types, arrays)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return results

    @intrinsic
    def call(context: Any, arrays: Any) -> Any:
        # The entry point cannot see the types, so another rank or dtype must fail to compile.
        if tuple(array.copy(layout="C", readonly=False) for array in arrays) == signature.args:
            return signature.return_type(arrays), generate
        return None

    return call
