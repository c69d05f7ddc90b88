"""A constant matrix times a vector, as one Op.

PyTensor's own product needs a BLAS, which many installs lack. A product and a sum take three nodes,
and Numba compiles each node of a graph apart.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key
from pytensor.tensor import TensorVariable

from custom_ops.base import Cotangents, KernelOp, Tensors, cache_key
from custom_ops.kernels import Array


class Product(KernelOp):
    """(vector, matrix) to ``vector @ matrix``, or if ``transposed`` to ``matrix @ vector``."""

    __props__ = ("transposed",)
    input_ranks = (1, 2)
    differentiable = 1

    def __init__(self, transposed: bool = False) -> None:
        self.transposed = transposed
        self.output_axes = (((1, 0 if transposed else 1),),)

    def function(self) -> Callable[..., tuple[Array, ...]]:
        return lambda vector, matrix: (matrix @ vector if self.transposed else vector @ matrix,)

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        return [Product(not self.transposed)(cotangents[0], inputs[1])]


def _vector_times_matrix(vector: Array, matrix: Array) -> Array:
    if len(vector) != matrix.shape[0]:
        raise ValueError("the vector does not fit the matrix")
    result = np.empty(matrix.shape[1])
    for j in range(len(result)):
        result[j] = 0.0
    for i in range(len(vector)):
        for j in range(len(result)):
            result[j] += vector[i] * matrix[i, j]
    return result


def _matrix_times_vector(vector: Array, matrix: Array) -> Array:
    if len(vector) != matrix.shape[1]:
        raise ValueError("the vector does not fit the matrix")
    result = np.empty(matrix.shape[0])
    for i in range(len(result)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        result[i] = total
    return result


@register_funcify_and_cache_key(Product)
def _for_numba(op: Product, **kwargs: Any) -> tuple[Callable, str]:
    loops = _matrix_times_vector if op.transposed else _vector_times_matrix
    return numba_njit(loops), cache_key(op)


def product(matrix: Array, vector: Any) -> TensorVariable:
    """The sum of ``matrix * vector`` over the last axis."""
    vector = pt.as_tensor_variable(vector)
    if vector.ndim > 1:
        return (matrix * vector).sum(axis=-1)
    rows = matrix.reshape(math.prod(matrix.shape[:-1]), matrix.shape[-1])
    flat = Product()(vector, np.array(rows.T, float, order="C"))
    return flat if matrix.ndim == 2 else flat.reshape(matrix.shape[:-1])
