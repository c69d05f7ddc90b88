"""Arrays in, value and derivatives out. Nothing here imports PyTensor.

The kernels of a large fit fill arrays that a ``register_jitable`` function has made. Called from
Python, that leaves the allocation to NumPy, whose large arrays cost far fewer page faults.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from custom_ops.kernels.caching import cached

Array = NDArray[np.float64]
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]


class Derivatives(NamedTuple):
    """Each row's value, with its derivatives in d predictors: (d, rows) and (d, d, rows)."""

    value: Array
    gradient: Array
    hessian: Array


_Function = TypeVar("_Function", bound=Callable)

_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
_REORDER = {"reassoc", "contract"}


def kernel(function: _Function) -> _Function:
    """Compile on first use and keep the result on disk. Overflow gives inf, not an exception."""
    return cached(numba.njit(**_OPTIONS)(function))


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be reordered, so that the processor takes several rows at once."""
    return cached(numba.njit(fastmath=_REORDER, **_OPTIONS)(function))


def inner_kernel(function: _Function) -> _Function:
    """A summing kernel that only kernels call. With no way in from Python, it compiles sooner."""
    return register_jitable(fastmath=_REORDER, error_model="numpy")(function)
