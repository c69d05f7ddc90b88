"""Numba kernels, which take arrays and return a log-likelihood with its derivatives.

Nothing here imports PyTensor. The kernels of a large fit fill arrays that a ``register_jitable``
function has made. Called from Python, that leaves the allocation to NumPy, whose large arrays cost
far fewer page faults.

A loop such as ``for i in range(n if needed else 0)`` is skipped unless it is needed.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from custom_ops.kernels.compiling.caching import cached

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]


class Derivatives(NamedTuple):
    """Each row's value, with its first and second derivatives in that row's d predictors."""

    value: Array  # (rows,)
    gradient: Array  # (d, rows)
    hessian: Array  # (d, d, rows)


_Function = TypeVar("_Function", bound=Callable)

# Division by zero follows NumPy, threads can run kernels side by side, and no time is spent on
# compiling a wrapper for C callers.
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
# Of the fast-math flags, these allow regrouped sums but keep the meaning of inf and NaN.
_REORDER = {"reassoc", "contract"}


def kernel(function: _Function) -> _Function:
    """Compile a function on first use, and keep the machine code on disk.

    Overflow gives inf, not an exception.
    """
    return cached(numba.njit(**_OPTIONS)(function))


def summing_kernel(function: _Function) -> _Function:
    """Compile a kernel whose sums may be reordered, so the processor takes several rows at once."""
    return cached(numba.njit(fastmath=_REORDER, **_OPTIONS)(function))


def inner_kernel(function: _Function) -> _Function:
    """Mark a summing kernel that only other kernels call.

    It needs no entry point for Python, so it compiles sooner.
    """
    return register_jitable(fastmath=_REORDER, error_model="numpy")(function)


def bare_kernel(function: _Function) -> _Function:
    """Mark an inner kernel that makes no array, and so need not count references to any.

    Those counts are atomic, and cost more than the work of a function that is called very often.
    """
    return register_jitable(fastmath=_REORDER, error_model="numpy", _nrt=False)(function)
