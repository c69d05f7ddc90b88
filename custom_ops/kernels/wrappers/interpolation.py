"""A dear probability of very many rows, read from a table over the first predictor.

Six points, 1/40 apart, leave an error below that of the quadrature which fills the table.
"""

import math

import numpy as np
from numba.extending import register_jitable

from custom_ops.kernels import Array, Derivatives, Index, kernel
from custom_ops.kernels.families.family import LogPmf
from custom_ops.kernels.special import empty_derivatives

_STEP, _POINTS = 1 / 40, 6
_DIVISORS = (-120.0, 24.0, -12.0, 12.0, -24.0, 120.0)  # of Lagrange's polynomials
_LEAST_ROWS = 100


def interpolated(log_f: LogPmf, size: int) -> LogPmf:
    """``log_f`` has ``size`` predictors. The table serves where all but the first are constant."""

    @register_jitable
    def log_pmf(predictors: Array, counts: Array, occasions: float) -> Derivatives:
        points, entries, first = _needed(predictors, size, counts)
        found = log_f(points, entries, occasions)
        return _read(found, predictors[0], first) if len(first) else found

    return log_pmf


@kernel
def _needed(predictors: Array, size: int, counts: Array) -> tuple[Array, Array, Index]:
    """The table's predictors and counts, and each row's first entry. Or the rows themselves."""
    rows, direct = len(counts), (predictors, counts, np.empty(0, np.intp))
    if rows < _LEAST_ROWS or not np.isfinite(predictors[0]).all():
        return direct
    for j in range(1, size):
        if (predictors[j] != predictors[j, 0]).any():
            return direct
    lowest = np.floor(predictors[0].min() / _STEP)
    span = np.floor(predictors[0].max() / _STEP) - lowest + _POINTS
    if span * (counts.max() + 1) > 20 * rows + 50_000:
        return direct
    width, first = int(span), np.empty(rows, np.intp)
    used = np.zeros(width * int(counts.max() + 1), np.intp)
    for i in range(rows):
        first[i] = int(counts[i]) * width + int(math.floor(predictors[0, i] / _STEP) - lowest)
        for point in range(_POINTS):
            used[first[i] + point] = 1
    cells = np.flatnonzero(used)
    if 2 * len(cells) > rows:
        return direct
    points = np.empty((size, len(cells)))
    points[0] = (cells % width + lowest - 2) * _STEP
    for j in range(1, size):
        points[j] = predictors[j, 0]
    return points, (cells // width).astype(np.float64), used.cumsum()[first] - 1


@kernel
def _read(table: Derivatives, eta: Array, first: Index) -> Derivatives:
    size = len(table.gradient)
    value, gradient, hessian = empty_derivatives(size, len(eta))
    weights = np.empty((_POINTS, len(eta)))
    for i in range(len(eta)):
        x = eta[i] / _STEP - math.floor(eta[i] / _STEP) + 2
        for point in range(_POINTS):
            weight = 1 / _DIVISORS[point]
            for other in range(_POINTS):
                weight *= x - other if other != point else 1.0
            weights[point, i] = weight
    _weigh(table.value, first, weights, value)
    for j in range(size):
        _weigh(table.gradient[j], first, weights, gradient[j])
        for k in range(j + 1):
            _weigh(table.hessian[j, k], first, weights, hessian[j, k])
            hessian[k, j] = hessian[j, k]
    return Derivatives(value, gradient, hessian)


@kernel
def _weigh(entries: Array, first: Index, weights: Array, result: Array) -> None:
    for i in range(len(first)):
        total = 0.0
        for point in range(_POINTS):
            total += weights[point, i] * entries[first[i] + point]
        result[i] = total
