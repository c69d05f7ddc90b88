"""A whole number as a smooth coordinate, as an Op."""

from collections.abc import Callable

import pytensor.tensor as pt

from custom_ops.base import Cotangents, KernelOp, Tensors
from custom_ops.kernels import Array
from custom_ops.kernels.smoothing import REACH, smoothed

_POSITIONS = ((0, 0),)


class Smoothed(KernelOp):
    """The smooth density of positions, and the whole numbers that they stand for.

    The inputs and outputs are those of the kernel ``smoothed``.
    """

    input_ranks = (1, 2)
    output_axes = (_POSITIONS, _POSITIONS, _POSITIONS, ((1, 0), (1, 1)))
    differentiable = 2
    differentiable_outputs = 2

    def function(self) -> Callable[..., tuple[Array, ...]]:
        def run(positions: Array, log_weights: Array) -> tuple[Array, ...]:
            if log_weights.shape != (2 * REACH, len(positions)):
                raise ValueError("the weights do not fit the positions")
            return smoothed(positions, log_weights)

        return run

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        _, _, slope, shares = outputs
        value_cotangent, whole_cotangent = (
            pt.zeros_like(slope) if cotangent is None else cotangent for cotangent in cotangents[:2]
        )
        # The whole number rises in steps, but is given its average slope of 1. That steers a
        # sampler by any other terms that use it, and cannot change the posterior.
        return [value_cotangent * slope + whole_cotangent, value_cotangent * shares]
