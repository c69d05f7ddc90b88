"""What every Op shares: one function for all back ends, and PyTensor's two gradient interfaces."""

from collections.abc import Callable, Sequence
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

from custom_ops.kernels.caching import source_version
from custom_ops.linking import by_address

NO_JAX = (
    "The capture likelihoods have no JAX version, so NumPyro and BlackJAX cannot sample them. "
    'Use nuts_sampler="nutpie" (with its Numba back end) or nuts_sampler="pymc".'
)

Tensors = Sequence[TensorVariable]
Cotangents = Sequence[TensorVariable | None]


class KernelOp(Op):
    """An Op whose outputs are a kernel's value and derivatives, all float64 arrays.

    The first ``differentiable`` inputs have gradients. The rest are data, in which the gradient is
    undefined. The first ``differentiable_outputs`` outputs can be differentiated.
    ``output_axes`` gives each axis of each output as the (input, axis) whose length it has.
    """

    __props__: tuple[str, ...] = ()
    input_ranks: tuple[int, ...]
    output_axes: tuple[tuple[tuple[int, int], ...], ...]
    differentiable: int
    differentiable_outputs: int = 1

    def function(self) -> Callable[..., tuple[np.ndarray, ...]]:
        """A function of the input arrays that both Python and Numba can run.

        It must leave them unchanged, and give new arrays that share no memory.
        """
        raise NotImplementedError

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        """The gradients of the differentiable inputs. An unused output's cotangent is None."""
        raise NotImplementedError

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(value).astype("float64") for value in inputs]
        ranks = tuple(tensor.ndim for tensor in tensors)
        if ranks != self.input_ranks:
            raise ValueError(
                f"{self} takes inputs with {self.input_ranks} dimensions, not {ranks}."
            )
        shapes = self.infer_shape([tensor.type.shape for tensor in tensors])
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=own) for own in shapes])

    def infer_shape(self, *arguments: Any) -> list[tuple]:
        """The inputs' shapes come last. What comes before differs between PyTensor 2 and 3."""
        return [tuple(arguments[-1][i][axis] for i, axis in own) for own in self.output_axes]

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list]) -> None:
        # Each other layout would make Numba compile the kernel again.
        arrays = [np.require(values, requirements=("C", "A", "W")) for values in inputs]
        for cell, value in zip(storage, self.function()(*arrays), strict=True):
            cell[0] = value

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        used = [None if isinstance(c.type, DisconnectedType) else c for c in cotangents]
        if any(c is not None for c in used[self.differentiable_outputs :]):
            gradients: Tensors = [
                grad_not_implemented(self, i, inputs[i]) for i in range(self.differentiable)
            ]
        else:
            gradients = self.chain(inputs, outputs, used)
            # A gradient needs the static shape of its input, which may say more than ours.
            gradients = [
                pt.specify_shape(gradient, tensor.type.shape) if tensor.ndim else gradient
                for gradient, tensor in zip(gradients, inputs, strict=False)
            ]
        data = range(self.differentiable, len(inputs))
        return [*gradients, *(grad_undefined(self, i, inputs[i], "It is data.") for i in data)]

    if not hasattr(Op, "pullback"):  # PyTensor 2 knows the method by this name.
        L_op = pullback


def cache_key(op: KernelOp) -> str:
    """It changes with any kernel, so that PyTensor never reuses stale machine code."""
    return default_hash_key_from_props(op, version=source_version(Path(__file__).parent).hex())


@register_funcify_and_cache_key(KernelOp)
def _for_numba(op: KernelOp, **kwargs: Any) -> tuple[Callable, str]:
    key = cache_key(op)
    return by_address(op.function(), key, op.input_ranks), key


class _ExplainJax(GraphRewriter):
    """Registers the refusal once a graph is compiled for JAX. Importing JAX earlier sets flags."""

    def apply(self, fgraph: Any) -> None:
        from pytensor.link.jax.dispatch import jax_funcify

        @jax_funcify.register(KernelOp)
        def refuse(op: KernelOp, **kwargs: Any) -> None:
            raise NotImplementedError(NO_JAX)


optdb.register("capture_explain_jax", _ExplainJax(), "jax", position=100)
