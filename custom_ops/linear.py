"""A constant matrix times a vector, as one Op.

PyTensor's matrix product needs a BLAS library, which many installs lack. Multiplying elementwise
and summing takes three nodes of a graph instead, and Numba compiles each node separately.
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
    """The product ``vector @ matrix``, or ``matrix @ vector`` if ``transposed``.

    The inputs are the vector and then the matrix, which is data and has no gradient.
    """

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
    """Give PyTensor's Numba back end the product as plain loops, which need no BLAS."""
    loops = _matrix_times_vector if op.transposed else _vector_times_matrix
    return numba_njit(loops), cache_key(op)


def product(matrix: Array, vector: Any) -> TensorVariable:
    """Multiply a constant array by a tensor of coefficients, and sum over the last axis."""
    vector = pt.as_tensor_variable(vector)
    if vector.ndim > 1:
        return (matrix * vector).sum(axis=-1)
    # The Op takes two dimensions, so all the axes but the last are merged.
    as_rows = matrix.reshape(math.prod(matrix.shape[:-1]), matrix.shape[-1])
    products = Product()(vector, np.array(as_rows.T, float, order="C"))
    return products if matrix.ndim == 2 else products.reshape(matrix.shape[:-1])
