"""Call a kernel from a Numba graph by its address.

Numba optimizes a function again inside each function that calls it. A sampler's graph is several
calls deep, and nutpie does not cache the outermost. So each Op's kernels are compiled once, behind
a C entry point, and graphs hold only the call.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor
from llvmlite import binding
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit

_ENTRY = """
def entry({arguments}):
    try:
        results = function({arrays})
    except Exception:
        return 0
    if ({found}) != ({expected}):
        return 0
{stores}
    return 1
"""
_STORE = """
    for i, value in enumerate(results[{0}].flat):
        y{0}[i] = value
"""
_CALL = """
def call({inputs}):
    {outputs}, = {allocations},
    if not entry({arguments}):
        raise ValueError("the inputs of a capture likelihood do not fit each other")
    return {outputs},
"""
_ENTRIES: dict[str, Any] = {}  # An entry point must outlive every graph that calls it.


def by_address(
    function: Callable, key: str, ranks: Sequence[int], output_axes: Sequence[Sequence[tuple]]
) -> Callable:
    """A small Numba function that gives what ``function`` does. ``key`` must name that code."""
    inputs = [f"x{i}" for i in range(len(ranks))]
    outputs = [f"y{i}" for i in range(len(output_axes))]
    axes = [[(i, axis) for axis in range(rank)] for i, rank in enumerate(ranks)]
    every_axis = [axis for own in axes for axis in own]
    addresses = [numba.types.CPointer(numba.float64)] * (len(inputs) + len(outputs))
    signature, symbol = numba.intp(*addresses, *[numba.intp] * len(every_axis)), f"capture_{key}"

    def lengths(own: Sequence[tuple], form: str = "n{}_{}, ") -> str:
        return "".join(form.format(*axis) for axis in own)

    if symbol not in _ENTRIES:
        source = _ENTRY.format(
            arguments=f"{', '.join(inputs + outputs)}, {lengths(every_axis)}",
            arrays=", ".join(f"carray(x{i}, ({lengths(own)}))" for i, own in enumerate(axes)),
            found="".join(f"results[{i}].size, " for i in range(len(outputs))),
            expected="".join(f"{lengths(own, 'n{}_{} * ')}1, " for own in output_axes),
            stores="".join(map(_STORE.format, range(len(outputs)))),
        )
        names = {"function": numba_njit(function, fastmath=False), "carray": numba.carray}
        names |= {"__name__": __name__}
        entry = compile_numba_function_src(source, "entry", names, cache_key=symbol)
        _ENTRIES[symbol] = numba.cfunc(signature, cache=pytensor.config.numba__cache)(entry)
        binding.add_symbol(symbol, _ENTRIES[symbol].address)

    shape = "x{}.shape[{}], "
    source = _CALL.format(
        inputs=", ".join(inputs),
        outputs=", ".join(outputs),
        allocations=", ".join(f"np.empty(({lengths(own, shape)}))" for own in output_axes),
        arguments="".join(f"np.ascontiguousarray({name}).ctypes, " for name in inputs)
        + "".join(f"{name}.ctypes, " for name in outputs)
        + lengths(every_axis, shape),
    )
    names = {"np": np, "entry": numba.types.ExternalFunction(symbol, signature)}
    return numba_njit(compile_numba_function_src(source, "call", names | {"__name__": __name__}))
