"""The part of the one-step likelihood that allows for missing covariates, as an Op."""

from collections.abc import Callable

import numpy as np

from custom_ops.base import Cotangents, KernelOp, Tensors
from custom_ops.kernels import Array
from custom_ops.kernels.gaps import completed_part


class CompletedPart(KernelOp):
    """The likelihood of partly missing covariates, maximized over their distribution.

    The inputs are those of the kernel ``completed_part``. The outputs are its value, and its
    gradients in N − n, in log q (the log-probability of never being seen) and in log f (that of a
    record).
    """

    input_ranks = (0, 1, 1, 1, 1, 1, 1)
    output_axes = ((), (), ((1, 0),), ((2, 0),))
    differentiable = 3

    def function(self) -> Callable[..., tuple[Array, ...]]:
        def run(
            unseen: Array,
            log_q: Array,
            log_f: Array,
            complete: Array,
            weights: Array,
            ends: Array,
            point: Array,
        ) -> tuple[Array, ...]:
            rows_fit = len(ends) == len(weights) + 1 and len(point) == len(log_f) == ends[-1]
            if not (rows_fit and len(log_q) == len(complete)):
                raise ValueError("the cells, the rows and the support points do not fit each other")
            value, slope, unseen_at_points, cell_numbers = completed_part(
                unseen.item(),
                log_q,
                log_f,
                complete,
                weights,
                # Every input of an Op is float64, so the indices are converted back.
                ends.astype(np.intp),
                point.astype(np.intp),
            )
            return np.array(value), np.array(slope), unseen_at_points, cell_numbers

        return run

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        return [cotangents[0] * derivative for derivative in outputs[1:]]
