"""The unseen part of the likelihood, as an Op."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.base import Cotangents, KernelOp, Tensors
from custom_ops.kernels import Array
from custom_ops.kernels.unseen import unseen_part


class UnseenPart(KernelOp):
    """(N − n, log q, weights) to the value, two first derivatives and three parts of the second."""

    input_ranks = (0, 1, 1)
    output_ranks = (0, 0, 1, 0, 1, 1)
    differentiable = 2
    differentiable_outputs = 3

    def function(self) -> Callable[..., tuple[Array, ...]]:
        def run(unseen: Array, log_never_seen: Array, weights: Array) -> tuple[Array, ...]:
            if len(log_never_seen) != len(weights):
                raise ValueError("log_never_seen and weights differ in length")
            value, slope, curvature, allotted, spread, share = unseen_part(
                unseen.item(), log_never_seen.copy(), weights.copy()
            )
            return np.array(value), np.array(slope), allotted, np.array(curvature), spread, share

        return run

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        _, slope, allotted, curvature, spread, share = outputs
        of_value, of_slope, of_allotted = cotangents[:3]
        parts = []
        if of_value is not None:
            parts.append((of_value * slope, of_value * allotted))
        if of_slope is not None:
            parts.append((of_slope * curvature, of_slope * share))
        if of_allotted is not None:
            mean = (of_allotted * share).sum()
            parts.append((mean, spread * (of_allotted - mean)))
        return [sum(column) for column in zip(*parts, strict=True)]


def unseen_log_likelihood(N: Any, log_never_seen: Any, weights: Any = None) -> TensorVariable:
    """log C(N, n) + max over p of [(N − n) log Σ p q + Σ w log(p / w)], and −inf below N = n.

    Each row has a frequency w, and a probability q of never being seen; n is Σ w. The p are the
    population's covariate distribution (Liu, Li and Qin, 2017).

    Parameters
    ----------
    N : scalar tensor
    log_never_seen : vector tensor
        log q.
    weights : vector, optional
        w, which is 1 by default.

    Returns
    -------
    TensorVariable

    References
    ----------
    Liu, Li and Qin (2017). Biometrika 104, 527–543.

    Examples
    --------
    >>> import numpy as np
    >>> value = unseen_log_likelihood(3.0, np.log([0.5]))
    >>> round(float(np.exp(value.eval(mode="FAST_COMPILE"))), 6)  # 3 × 0.5²
    0.75
    """
    log_never_seen = pt.as_tensor_variable(log_never_seen)
    weights = pt.ones_like(log_never_seen) if weights is None else pt.as_tensor_variable(weights)
    return UnseenPart()(N - weights.sum(), log_never_seen, weights)[0]


def full_log_likelihood(N: Any, log_record: Any, log_never_seen: Any, weights: Any) -> Any:
    """The records and the unseen together. All rows may share one ``log_never_seen``."""
    log_never_seen = pt.broadcast_to(log_never_seen, log_record.shape)
    return (weights * log_record).sum() + unseen_log_likelihood(N, log_never_seen, weights)
