"""Poisson counts with mean exp(η)."""

import math

import numpy as np

from custom_ops.kernels import Array, Jet, kernel
from custom_ops.kernels.families.family import Family
from custom_ops.kernels.special import empty_jet, log_factorial


@kernel
def log_pmf(predictors: Array, counts: Array, occasions: float) -> Jet:
    value, gradient, hessian = empty_jet(1, len(counts))
    for i in range(len(counts)):
        mean = math.exp(predictors[0, i])
        value[i] = counts[i] * predictors[0, i] - mean - log_factorial(counts[i])
        gradient[0, i] = counts[i] - mean
        hessian[0, 0, i] = -mean
    return value, gradient, hessian


def moments(predictors: Array, occasions: float) -> tuple[Array, Array]:
    mean = np.exp(predictors[0])
    return mean, mean


POISSON = Family("Poisson", "log of the mean count", log_pmf, moments, canonical=True)
