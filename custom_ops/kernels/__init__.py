"""Arrays in, value and derivatives out. Nothing here imports PyTensor."""

from collections.abc import Callable
from typing import TypeVar

import numba
import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

Jet = tuple[Array, Array, Array]
"""Each row's value, gradient and Hessian in its d predictors: (rows), (d, rows), (d, d, rows)."""

_Function = TypeVar("_Function", bound=Callable)


def kernel(function: _Function) -> _Function:
    """Compile on first use and keep the result on disk. Overflow gives inf, not an exception."""
    return numba.njit(cache=True, error_model="numpy", nogil=True)(function)


def summing_kernel(function: _Function) -> _Function:
    """A kernel whose sums may be reordered, so that the processor takes several rows at once."""
    options = {"cache": True, "error_model": "numpy", "nogil": True}
    return numba.njit(fastmath={"reassoc", "contract"}, **options)(function)
