"""The unseen part of the likelihood, as an Op."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from custom_ops.base import Cotangents, KernelOp, Tensors
from custom_ops.kernels import Array
from custom_ops.kernels.unseen import unseen_part, unseen_parts

_GROUPS, _ROWS = ((0, 0),), ((1, 0),)


class UnseenPart(KernelOp):
    """(N − n, log q, weights) to the value, two first derivatives and three parts of the second."""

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


class UnseenParts(KernelOp):
    """The same for a vector of populations. The last input is each row's index into that vector."""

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
        of_value, of_slope, of_allotted = cotangents[:3]
        group, parts = inputs[3].astype("int64"), []
        if of_value is not None:
            parts.append((of_value * slope, of_value[group] * allotted))
        if of_slope is not None:
            parts.append((of_slope * curvature, of_slope[group] * share))
        if of_allotted is not None:
            mean = group_totals(of_allotted * share, group, slope.shape[0])
            parts.append((mean, spread * (of_allotted - mean[group])))
        return [sum(column) for column in zip(*parts, strict=True)]


def group_totals(values: Any, group: Any, groups: Any) -> TensorVariable:
    """The sum of the values in each group."""
    return pt.inc_subtensor(pt.zeros((groups,), "float64")[group], values)


def unseen_log_likelihood(
    N: Any, log_never_seen: Any, weights: Any = None, group: Any = None
) -> TensorVariable:
    """log C(N, n) + max over p of [(N − n) log Σ p q + Σ w log(p / w)], and −inf below N = n.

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
        Each row's index into N. Each group has its own p.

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
    N, group = pt.as_tensor_variable(N), pt.as_tensor_variable(group).astype("int64")
    unseen = N - group_totals(weights, group, N.type.shape[0] or N.shape[0])
    return UnseenParts()(unseen, log_never_seen, weights, group)[0]


def full_log_likelihood(
    N: Any, log_record: Any, log_never_seen: Any, weights: Any, group: Any = None
) -> Any:
    """The records and the unseen together. All rows may share one ``log_never_seen``."""
    log_never_seen = pt.broadcast_to(log_never_seen, log_record.shape)
    unseen = unseen_log_likelihood(N, log_never_seen, weights, group)
    return (weights * log_record).sum() + unseen.sum()
