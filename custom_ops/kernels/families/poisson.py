"""Poisson counts with mean exp(η)."""

import numpy as np

from custom_ops.kernels import Array, Jet, kernel
from custom_ops.kernels.families.family import Family
from custom_ops.kernels.special import exponentials, log_factorial


@kernel
def log_pmf(predictors: Array, counts: Array, occasions: float) -> Jet:
    rows, means = len(counts), exponentials(predictors[0], 0.0)
    value, gradient = np.empty(rows), np.empty((1, rows))
    for i in range(rows):
        value[i] = counts[i] * predictors[0, i] - means[i]
        gradient[0, i], means[i] = counts[i] - means[i], -means[i]
    for i in range(rows):
        if counts[i] > 1:
            value[i] -= log_factorial(counts[i])
    hessian = means.reshape((1, 1, rows))
    return value, gradient, hessian


def moments(predictors: Array, occasions: float) -> tuple[Array, Array]:
    mean = np.exp(predictors[0])
    return mean, mean


POISSON = Family("Poisson", "log of the mean count", log_pmf, moments, canonical=True)
