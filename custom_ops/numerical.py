"""A NumPy function as an Op, for work outside a sampler's loop: draws and pointwise values."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import generate_fallback_impl, numba_funcify
from scipy.optimize import approx_fprime

from custom_ops.kernels import Array


class Numerical(Op):
    """An Op that calls a NumPy function.

    The first input is only a template for the output's shape, and the others are the function's
    arguments. A ``smooth`` function takes one vector, and is differentiated by finite differences.
    Any other has no gradient.
    """

    def __init__(self, function: Callable, dtype: str = "float64", smooth: bool = False) -> None:
        self.function, self.dtype, self.smooth = function, dtype, smooth

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value) for value in inputs]
        return Apply(self, tensors, [pt.tensor(dtype=self.dtype, shape=tensors[0].type.shape)])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list]) -> None:
        with np.errstate(all="ignore"):
            # The function gets copies, so it cannot change the arrays of the graph.
            values = self.function(*map(np.array, inputs[1:]))
            storage[0][0] = np.array(np.broadcast_to(values, inputs[0].shape), self.dtype)

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        """Give the output the template's shape. The inputs' shapes are the last argument."""
        return [arguments[-1][0]]

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        """Give the gradient in a smooth function's vector, and mark the others as undefined."""
        gradients = [grad_undefined(self, i, tensor) for i, tensor in enumerate(inputs)]
        if self.smooth:
            differences = Numerical(partial(_weighted_gradient, self.function))
            # The vector comes twice: as the template of the gradient's shape, and as the argument.
            gradients[1] = differences(inputs[1], inputs[1], cotangents[0])
        return gradients

    if not hasattr(Op, "pullback"):  # PyTensor 2 knows the method by this name.
        L_op = pullback


def _weighted_gradient(function: Callable[[Array], Array], x: Array, weights: Array) -> Array:
    """Approximate the gradient of ``weights @ function(x)`` by forward differences."""
    return approx_fprime(x, lambda y: weights @ function(y), 1e-7 * (1 + np.abs(x)))


@numba_funcify.register(Numerical)
def _for_numba(op: Numerical, node: Apply, **kwargs: Any) -> Callable:
    """Let a Numba graph call the function through Python."""
    # Calling back into Python is intended here, so PyTensor's warning would only alarm.
    with warnings.catch_warnings(action="ignore"):
        return generate_fallback_impl(op, node=node, **kwargs)
