"""The probability of a capture history, as an Op."""

from collections.abc import Callable
from typing import Any

from pytensor.tensor import TensorVariable

from custom_ops.base import Cotangents, KernelOp, Tensors
from custom_ops.kernels import Array
from custom_ops.kernels.histories import history_terms

_LOGITS = ((0, 0), (0, 1), (0, 2))


class HistoryLogPmf(KernelOp):
    """(logits, captures) to each history's log-probability, with its derivatives."""

    input_ranks = (3, 2)
    output_axes = (_LOGITS[:2], _LOGITS, _LOGITS)
    differentiable = 1
    differentiable_outputs = 2

    def function(self) -> Callable[..., tuple[Array, ...]]:
        def run(logits: Array, captures: Array) -> tuple[Array, ...]:
            if logits.shape[1:] != captures.shape:
                raise ValueError("the logits do not fit the rows and occasions of the captures")
            return history_terms(logits, captures)

        return run

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        _, gradient, hessian = outputs
        of_value, of_gradient = cotangents[:2]
        parts = []
        if of_value is not None:
            parts.append(of_value[:, :, None] * gradient)
        if of_gradient is not None:
            parts.append(of_gradient * hessian)
        return [sum(parts)]


def history_log_pmf(logits: Any, captures: Any) -> TensorVariable:
    """The log-probability of each history in each class, as (classes, rows).

    ``captures`` is a 0/1 matrix of rows by occasions. ``logits`` is (classes, rows, occasions), and
    holds the logit of capture given the row's own past.

    Parameters
    ----------
    logits : tensor
    captures : matrix

    Returns
    -------
    TensorVariable

    Examples
    --------
    >>> import numpy as np
    >>> np.exp(history_log_pmf(np.zeros((1, 1, 2)), [[0, 1]]).eval(mode="FAST_COMPILE"))
    array([[0.25]])
    """
    return HistoryLogPmf()(logits, captures)[0]
