"""The probability of a capture history, as an Op."""

from collections.abc import Callable
from typing import Any

from pytensor.tensor import TensorVariable

from custom_ops.base import Cotangents, KernelOp, Tensors
from custom_ops.kernels import Array
from custom_ops.kernels.histories import history_terms

_LOGIT_AXES = ((0, 0), (0, 1), (0, 2))  # classes, rows, occasions


class HistoryLogPmf(KernelOp):
    """Each capture history's log-probability, with its gradient and its Hessian's diagonal.

    The inputs are those of ``history_log_pmf``, and the derivatives are in the logits.
    """

    input_ranks = (3, 2)
    output_axes = (_LOGIT_AXES[:2], _LOGIT_AXES, _LOGIT_AXES)
    differentiable = 1
    differentiable_outputs = 2

    def function(self) -> Callable[..., tuple[Array, ...]]:
        def run(logits: Array, captures: Array) -> tuple[Array, ...]:
            if logits.shape[1:] != captures.shape:
                raise ValueError("the logits do not fit the rows and occasions of the captures")
            return history_terms(logits, captures)

        return run

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        _, gradient, hessian_diagonal = outputs
        value_cotangent, gradient_cotangent = cotangents[:2]
        terms = []
        if value_cotangent is not None:
            terms.append(value_cotangent[:, :, None] * gradient)
        if gradient_cotangent is not None:
            terms.append(gradient_cotangent * hessian_diagonal)
        return [sum(terms)]


def history_log_pmf(logits: Any, captures: Any) -> TensorVariable:
    """The log-probability of each history in each class, as (classes, rows).

    ``captures`` is a 0/1 matrix of rows by occasions. ``logits`` is (classes, rows, occasions), and
    holds the logit of capture given the row's earlier captures.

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
