"""Poisson counts with mean exp(η)."""

import numpy as np
from numba.extending import register_jitable

from custom_ops.kernels import Array, Jet, kernel
from custom_ops.kernels.families.family import Family
from custom_ops.kernels.special import empty_jet, exponentials, log_factorial


@register_jitable
def log_pmf(predictors: Array, counts: Array, occasions: float) -> Jet:
    value, gradient, hessian = empty_jet(1, len(counts))
    _fill(predictors, counts, value, gradient, hessian)
    return value, gradient, hessian


@kernel
def _fill(predictors: Array, counts: Array, value: Array, gradient: Array, hessian: Array) -> None:
    exponentials(predictors[0], 0.0, value)
    for i in range(len(counts)):
        mean = value[i]
        value[i] = counts[i] * predictors[0, i] - mean
        gradient[0, i], hessian[0, 0, i] = counts[i] - mean, -mean
    for i in range(len(counts)):
        if counts[i] > 1:
            value[i] -= log_factorial(counts[i])


def moments(predictors: Array, occasions: float) -> tuple[Array, Array]:
    mean = np.exp(predictors[0])
    return mean, mean


POISSON = Family("Poisson", "log of the mean count", log_pmf, moments, canonical=True)
