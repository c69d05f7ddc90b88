"""Run the Ops inside JAX graphs, for NumPyro and BlackJAX.

JAX calls back into the same kernels, which run on the CPU. Importing this module imports PyTensor's
JAX back end, which sets global flags, so ``base.py`` waits until a graph asks for JAX.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.fg import FunctionGraph
from pytensor.link.jax.dispatch import jax_funcify

from custom_ops.base import KernelOp
from custom_ops.numerical import Numerical


def _call_back(op: Any, node: Apply, inputs: tuple, shapes: list[tuple]) -> tuple:
    """Run an Op's ``perform`` from JAX."""

    def perform(*arrays: Any) -> tuple:
        storage: list[list] = [[None] for _ in node.outputs]
        op.perform(node, [np.asarray(array) for array in arrays], storage)
        return tuple(cell[0] for cell in storage)

    dtypes = [output.dtype for output in node.outputs]
    results = tuple(map(jax.ShapeDtypeStruct, shapes, dtypes))
    return jax.pure_callback(perform, results, *inputs, vmap_method="sequential")


def _chain_rule(op: Any, node: Apply, differentiable: list[int], outputs: int) -> Callable:
    """Translate an Op's chain rule into a function of its inputs, outputs and cotangents."""
    given = [[tensor.type() for tensor in tensors] for tensors in (node.inputs, node.outputs)]
    cotangents = [tensor.type() for tensor in node.outputs[:outputs]]
    unused = [pytensor.gradient.disconnected_type() for _ in node.outputs[outputs:]]
    gradients = op.pullback(*given, cotangents + unused)
    wanted = [pt.as_tensor(gradients[i]) for i in differentiable]
    return jax_funcify(FunctionGraph([*given[0], *given[1], *cotangents], wanted))


def _differentiable(op: Any, node: Apply, differentiable: list[int], outputs: int) -> Callable:
    """A JAX function of an Op, with gradients of its first ``outputs`` in some of its inputs."""

    def run(*inputs: Any) -> tuple:
        return _call_back(op, node, inputs, op.infer_shape([np.shape(x) for x in inputs]))

    def forward(*inputs: Any) -> tuple:
        results = run(*inputs)
        return results, (inputs, results)

    def backward(saved: tuple, cotangents: tuple) -> tuple:
        inputs, results = saved
        chain = _chain_rule(op, node, differentiable, outputs)
        gradients = chain(*inputs, *results, *cotangents[:outputs]) if differentiable else ()
        by_input = dict(zip(differentiable, gradients, strict=True))
        return tuple(by_input.get(i) for i in range(len(inputs)))

    function = jax.custom_vjp(run)
    function.defvjp(forward, backward)
    return function if len(node.outputs) > 1 else lambda *inputs: function(*inputs)[0]


@jax_funcify.register(KernelOp)
def _kernel_for_jax(op: KernelOp, node: Apply, **kwargs: Any) -> Callable:
    return _differentiable(op, node, list(range(op.differentiable)), op.differentiable_outputs)


@jax_funcify.register(Numerical)
def _numerical_for_jax(op: Numerical, node: Apply, **kwargs: Any) -> Callable:
    return _differentiable(op, node, [1] if op.smooth else [], 1)
