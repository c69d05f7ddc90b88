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
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit

from custom_ops.kernels.compiling.numba_internals import CAN_CACHE, external_call

# Each entry point with its call by address. An entry point must outlive every graph that calls it.
_ENTRIES: dict[str, tuple[Any, Callable | None]] = {}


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
        entry = numba_njit(entry, fastmath=False, cache=CAN_CACHE and pytensor.config.numba__cache)
        entry.compile(tuple(numba.types.Array(numba.float64, rank, "C") for rank in ranks))
        _ENTRIES[symbol] = entry, external_call(symbol, entry)
    entry, call_by_address = _ENTRIES[symbol]

    # np.ascontiguousarray would give a scalar one dimension.
    arrays = "".join(
        f"np.ascontiguousarray({name}), " if rank else f"np.asarray({name}), "
        for name, rank in zip(inputs, ranks, strict=True)
    )
    if call_by_address:
        source, entry = f"def call({arguments}): return entry(({arrays}))", call_by_address
    else:  # An ordinary call gives the same result, and is slower to compile.
        source = f"def call({arguments}): return entry({arrays})"
    namespace = {"np": np, "entry": entry, "__name__": __name__}
    return numba_njit(compile_numba_function_src(source, "call", namespace))
