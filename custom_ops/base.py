"""What every Op shares: one function for all back ends, and PyTensor's two gradient interfaces."""

import hashlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import optdb
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import GraphRewriter
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

NO_JAX = (
    "The capture likelihoods have no JAX version, so NumPyro and BlackJAX cannot sample them. "
    'Use nuts_sampler="nutpie" (with its Numba back end) or nuts_sampler="pymc".'
)

Tensors = Sequence[TensorVariable]
Cotangents = Sequence[TensorVariable | None]


class KernelOp(Op):
    """An Op whose outputs are a kernel's value and derivatives, all float64 arrays.

    The first ``differentiable`` inputs have gradients; the rest are data. The first
    ``differentiable_outputs`` outputs can be differentiated.
    """

    __props__: tuple[str, ...] = ()
    input_ranks: tuple[int, ...]
    output_ranks: tuple[int, ...]
    differentiable: int
    differentiable_outputs: int = 1

    def function(self) -> Callable[..., tuple[np.ndarray, ...]]:
        """A function of the input arrays that both Python and Numba can run.

        It should copy them: each other layout would make Numba compile the kernel again.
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
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.output_ranks]
        return Apply(self, tensors, outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: list[list]) -> None:
        for cell, value in zip(storage, self.function()(*inputs), strict=True):
            cell[0] = value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i < self.differentiable] * len(node.outputs) for i in range(len(node.inputs))]

    def pullback(self, inputs: Sequence, outputs: Sequence, cotangents: Sequence) -> list:
        used = [None if isinstance(c.type, DisconnectedType) else c for c in cotangents]
        if any(c is not None for c in used[self.differentiable_outputs :]):
            gradients: Tensors = [
                grad_not_implemented(self, i, inputs[i]) for i in range(self.differentiable)
            ]
        else:
            gradients = self.chain(inputs, outputs, used)
            # Our outputs have no static shape, and a gradient needs that of its input.
            gradients = [
                pt.specify_shape(gradient, tensor.type.shape) if tensor.ndim else gradient
                for gradient, tensor in zip(gradients, inputs, strict=False)
            ]
        return [*gradients, *(DisconnectedType()() for _ in inputs[self.differentiable :])]

    if not hasattr(Op, "pullback"):  # PyTensor 2 knows the method by this name.
        L_op = pullback


@cache
def _source_version() -> int:
    """A number that changes with any kernel, so that PyTensor never reuses stale machine code."""
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    return int.from_bytes(hashlib.sha256(sources).digest()[:7], "big")


@register_funcify_default_op_cache_key(KernelOp)
def _for_numba(op: KernelOp, **kwargs: Any) -> tuple[Callable, int]:
    return numba_njit(op.function(), fastmath=False), _source_version()


class _ExplainJax(GraphRewriter):
    """Registers the refusal once a graph is compiled for JAX. Importing JAX earlier sets flags."""

    def apply(self, fgraph: Any) -> None:
        from pytensor.link.jax.dispatch import jax_funcify

        @jax_funcify.register(KernelOp)
        def refuse(op: KernelOp, **kwargs: Any) -> None:
            raise NotImplementedError(NO_JAX)


optdb.register("capture_explain_jax", _ExplainJax(), "jax", position=100)
