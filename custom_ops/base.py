"""The base classes of the Ops, which make a Numba kernel a node of a PyTensor graph.

An Op supplies one function for all back ends, and one chain rule for both PyTensor 2 and 3. An
output's cotangent is the gradient, in that output, of whatever is being differentiated.
"""

from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.link.numba.dispatch.basic import (
    default_hash_key_from_props,
    register_funcify_and_cache_key,
)
from pytensor.tensor import TensorVariable

from custom_ops.kernels.compiling.caching import source_version
from custom_ops.kernels.compiling.numba_internals import CAN_CACHE
from custom_ops.linking import by_address

Tensors = Sequence[TensorVariable]
Cotangents = Sequence[TensorVariable | None]


class KernelOp(Op):
    """An Op whose outputs are a kernel's value and derivatives, all float64 arrays.

    Inputs after the differentiable ones are data, in which the gradient is undefined.
    """

    __props__: tuple[str, ...] = ()
    input_ranks: tuple[int, ...]  # the number of dimensions of each input
    # For each axis of each output, the (input, axis) that has the same length.
    output_axes: tuple[tuple[tuple[int, int], ...], ...]
    differentiable: int  # how many of the first inputs have gradients
    differentiable_outputs: int = 1  # how many of the first outputs can be differentiated

    def function(self) -> Callable[..., tuple[np.ndarray, ...]]:
        """Return a function of the input arrays that both Python and Numba can run.

        It must leave its inputs unchanged, and return new arrays that share no memory.
        """
        raise NotImplementedError

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        """Apply the chain rule, to give the gradient in each differentiable input.

        The cotangent of an output that is not used is None.
        """
        raise NotImplementedError

    def make_node(self, *inputs: Any) -> Apply:
        """Convert the inputs to float64 tensors, check their ranks and declare the outputs."""
        tensors = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        ranks = tuple(tensor.ndim for tensor in tensors)
        if ranks != self.input_ranks:
            raise ValueError(
                f"{self} takes inputs with {self.input_ranks} dimensions, not {ranks}."
            )
        shapes = self.infer_shape([tensor.type.shape for tensor in tensors])
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        """Work out the outputs' shapes from those of the inputs."""
        # The arguments before the last differ between PyTensor 2 and 3.
        input_shapes = arguments[-1]
        return [tuple(input_shapes[i][axis] for i, axis in axes) for axes in self.output_axes]

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list]) -> None:
        """Run the kernel on arrays, for the back ends other than Numba."""
        # Numba would compile again for arrays that are not C-ordered, aligned and writable.
        arrays = [np.require(values, requirements=("C", "A", "W")) for values in inputs]
        for cell, value in zip(storage, self.function()(*arrays), strict=True):
            cell[0] = value

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        """Give PyTensor the gradient in every input, with a marker where there is none."""
        used = [None if isinstance(c.type, DisconnectedType) else c for c in cotangents]
        if any(c is not None for c in used[self.differentiable_outputs :]):
            gradients: Tensors = [
                grad_not_implemented(self, i, inputs[i]) for i in range(self.differentiable)
            ]
        else:
            gradients = self.chain(inputs, outputs, used)
            # A gradient needs the static shape of its input, which may be the better known.
            gradients = [
                pt.specify_shape(gradient, tensor.type.shape) if tensor.ndim else gradient
                for gradient, tensor in zip(gradients, inputs, strict=False)
            ]
        data_inputs = range(self.differentiable, len(inputs))
        return [
            *gradients,
            *(grad_undefined(self, i, inputs[i], "It is data.") for i in data_inputs),
        ]

    if not hasattr(Op, "pullback"):  # PyTensor 2 knows the method by this name.
        L_op = pullback


_PREDICTORS, _ROWS = (0, 0), (0, 1)


class RowwiseOp(KernelOp):
    """An Op whose outputs are each row's value, gradient and Hessian in that row's predictors.

    The first input holds the predictors, as (predictors, rows). The others are data.
    """

    output_axes = ((_ROWS,), (_PREDICTORS, _ROWS), (_PREDICTORS, _PREDICTORS, _ROWS))
    differentiable = 1
    differentiable_outputs = 2

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        _, gradient, hessian = outputs
        value_cotangent, gradient_cotangent = cotangents[:2]
        terms = []
        if value_cotangent is not None:
            terms.append(value_cotangent * gradient)
        # The gradient is itself differentiated when a graph asks for second derivatives.
        if gradient_cotangent is not None:
            terms.append((hessian * gradient_cotangent).sum(axis=1))
        return [sum(terms)]


def cache_key(op: KernelOp) -> str:
    """Name the Op's compiled code in PyTensor's cache.

    The key changes with any source file of the package, so stale machine code is never reused.
    """
    return default_hash_key_from_props(op, version=source_version(Path(__file__).parent).hex())


@register_funcify_and_cache_key(KernelOp)
def _for_numba(op: KernelOp, **kwargs: Any) -> tuple[Callable, str | None]:
    """Give PyTensor's Numba back end a call of the Op's kernel, and its cache key."""
    key = cache_key(op)
    return by_address(op.function(), key, op.input_ranks), key if CAN_CACHE else None


class _LoadJaxVersions(GraphRewriter):
    """A graph rewrite that only registers the Ops with JAX, once a graph is compiled for it."""

    def apply(self, fgraph: Any) -> None:
        import_module("custom_ops.jax_backend")


optdb.register("capture_jax_versions", _LoadJaxVersions(), "jax", position=100)
