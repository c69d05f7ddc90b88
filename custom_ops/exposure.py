"""The probability of never being caught when the capture rate varies with time, as an Op."""

from collections.abc import Callable
from typing import Any

from pytensor.tensor import TensorVariable

from custom_ops.base import RowwiseOp
from custom_ops.kernels import Array, Derivatives
from custom_ops.kernels.exposure import log_escape


class LogEscape(RowwiseOp):
    """Each row's log-probability of never being caught, which is minus its cumulative hazard.

    The inputs are those of ``log_never_caught``.
    """

    input_ranks = (2, 2, 1)

    def function(self) -> Callable[..., Derivatives]:
        def run(predictors: Array, curves: Array, node_weights: Array) -> Derivatives:
            if curves.shape != (len(predictors), len(node_weights)):
                raise ValueError(
                    "curves must have a row for each predictor, a column for each node"
                )
            return log_escape(predictors, curves, node_weights)

        return run


def log_never_caught(predictors: Any, curves: Any, node_weights: Any) -> TensorVariable:
    """The log-probability that each row is never caught, at a capture rate λ that varies with time.

    It is −∫ λ, where log λ(t) = Σ predictor × curve(t). ``predictors`` is (curves, rows), and
    ``curves`` holds each curve's values at the quadrature nodes. The first curve must be 1.

    Parameters
    ----------
    predictors : tensor
    curves : matrix
    node_weights : vector
        The weights of the quadrature.

    Returns
    -------
    TensorVariable
        One value for each row.

    References
    ----------
    Liu, Liu, Li and Qin (2018). Journal of the Royal Statistical Society B 80, 995–1014, section
        2.1.

    Examples
    --------
    >>> log_never_caught([[0.0]], [[1.0, 1.0]], [1.5, 1.5]).eval(mode="FAST_COMPILE")
    array([-3.])
    """
    return LogEscape()(predictors, curves, node_weights)[0]
