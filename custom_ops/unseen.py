"""The part of the likelihood that comes from the individuals never seen, as Ops.

Of N individuals n are seen, and q is a row's probability of never being seen.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.base import Cotangents, KernelOp, Tensors
from custom_ops.kernels import Array
from custom_ops.kernels.poisson import poisson_part
from custom_ops.kernels.unseen import unseen_part, unseen_parts

_GROUPS, _ROWS = ((0, 0),), ((1, 0),)


class UnseenPart(KernelOp):
    """The unseen part of the log-likelihood of one population, with its derivatives.

    The inputs are N − n, log q and the rows' frequencies. The outputs are those that the kernel
    ``unseen_part`` explains, with the first derivatives before the second:
    ``value, slope, allotted, curvature, spread, share``.
    """

    input_ranks = (0, 1, 1)
    output_axes = ((), (), _ROWS, (), _ROWS, _ROWS)
    differentiable = 2
    differentiable_outputs = 3

    def function(self) -> Callable[..., tuple[Array, ...]]:
        def run(unseen: Array, log_never_seen: Array, weights: Array) -> tuple[Array, ...]:
            if len(log_never_seen) != len(weights):
                raise ValueError("log_never_seen and weights differ in length")
            value, slope, curvature, allotted, spread, share = unseen_part(
                unseen.item(), log_never_seen, weights
            )
            return np.array(value), np.array(slope), allotted, np.array(curvature), spread, share

        return run

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        _, slope, allotted, curvature, spread, share = outputs
        value_cotangent, slope_cotangent, allotted_cotangent = cotangents[:3]
        # Each output that is used adds a pair: its gradients in N − n and in log q.
        terms = []
        if value_cotangent is not None:
            terms.append((value_cotangent * slope, value_cotangent * allotted))
        if slope_cotangent is not None:
            terms.append((slope_cotangent * curvature, slope_cotangent * share))
        if allotted_cotangent is not None:
            # The Hessian in log q is diag(spread) − outer(spread, share), which is never formed.
            mean = (allotted_cotangent * share).sum()
            terms.append((mean, spread * (allotted_cotangent - mean)))
        return [sum(input_terms) for input_terms in zip(*terms, strict=True)]


class UnseenParts(KernelOp):
    """The unseen part of the log-likelihood of several populations, with its derivatives.

    It differs from ``UnseenPart`` in that N − n is a vector, and a last input gives each row's
    index into that vector.
    """

    input_ranks = (1, 1, 1, 1)
    output_axes = (_GROUPS, _GROUPS, _ROWS, _GROUPS, _ROWS, _ROWS)
    differentiable = 2
    differentiable_outputs = 3

    def function(self) -> Callable[..., tuple[Array, ...]]:
        def run(unseen: Array, log_q: Array, weights: Array, group: Array) -> tuple[Array, ...]:
            if not len(log_q) == len(weights) == len(group):
                raise ValueError("log_never_seen, weights and group differ in length")
            value, slope, curvature, allotted, spread, share = unseen_parts(
                unseen, log_q, weights, group
            )
            return value, slope, allotted, curvature, spread, share

        return run

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        _, slope, allotted, curvature, spread, share = outputs
        value_cotangent, slope_cotangent, allotted_cotangent = cotangents[:3]
        group = inputs[3].astype("int64")
        terms = []
        if value_cotangent is not None:
            terms.append((value_cotangent * slope, value_cotangent[group] * allotted))
        if slope_cotangent is not None:
            terms.append((slope_cotangent * curvature, slope_cotangent[group] * share))
        if allotted_cotangent is not None:
            mean = group_totals(allotted_cotangent * share, group, slope.shape[0])
            terms.append((mean, spread * (allotted_cotangent - mean[group])))
        return [sum(input_terms) for input_terms in zip(*terms, strict=True)]


class PoissonPart(KernelOp):
    """What takes the place of the unseen part where the population is Poisson, with the mean N.

    The inputs are N, log q and the rows' frequencies. The outputs are those of ``poisson_part``.
    """

    input_ranks = (0, 1, 1)
    output_axes = ((), (), _ROWS)
    differentiable = 2

    def function(self) -> Callable[..., tuple[Array, ...]]:
        def run(N: Array, log_never_seen: Array, weights: Array) -> tuple[Array, ...]:
            if len(log_never_seen) != len(weights):
                raise ValueError("log_never_seen and weights differ in length")
            value, slope, sizes = poisson_part(N.item(), log_never_seen, weights)
            return np.array(value), np.array(slope), sizes

        return run

    def chain(self, inputs: Tensors, outputs: Tensors, cotangents: Cotangents) -> Tensors:
        _, log_never_seen, weights = inputs
        _, slope, sizes = outputs
        return [cotangents[0] * slope, cotangents[0] * weights * sizes * pt.exp(log_never_seen)]


def group_totals(values: Any, group: Any, groups: Any) -> TensorVariable:
    """Sum the values within each of ``groups`` groups, where ``group`` is each value's index."""
    return pt.inc_subtensor(pt.zeros((groups,), "float64")[group], values)


def unseen_log_likelihood(
    N: Any, log_never_seen: Any, weights: Any = None, group: Any = None
) -> TensorVariable:
    """The part of the full log-likelihood that comes from the individuals never seen.

    It is log C(N, n) + max over p of [(N − n) log Σ p q + Σ w log(p / w)], and −inf below N = n.
    Each row has a frequency w, and a probability q of never being seen; n is Σ w. The p are the
    population's covariate distribution (Liu, Li and Qin, 2017).

    Parameters
    ----------
    N : scalar tensor, or with ``group`` a vector
    log_never_seen : vector tensor
        log q.
    weights : vector, optional
        w, which is 1 by default. Frequencies are whole numbers, so they have no gradient.
    group : vector, optional
        Each row's index into N. Each group has a separate p.

    Returns
    -------
    TensorVariable
        One value for each element of N.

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
    if group is None:
        return UnseenPart()(N - weights.sum(), log_never_seen, weights)[0]
    N = pt.as_tensor_variable(N)
    group = pt.as_tensor_variable(group).astype("int64")
    # The number of groups is a constant where PyTensor knows it, and symbolic otherwise.
    unseen = N - group_totals(weights, group, N.type.shape[0] or N.shape[0])
    return UnseenParts()(unseen, log_never_seen, weights, group)[0]


def full_log_likelihood(
    N: Any, log_record: Any, log_never_seen: Any, weights: Any, group: Any = None
) -> Any:
    """The full log-likelihood: that of the observed records plus the unseen part.

    ``log_never_seen`` may be one value that all rows share.
    """
    log_never_seen = pt.broadcast_to(log_never_seen, log_record.shape)
    unseen = unseen_log_likelihood(N, log_never_seen, weights, group)
    return (weights * log_record).sum() + unseen.sum()
