"""Poisson counts, whose predictor η is the log of the mean."""

import numpy as np
from numba.extending import register_jitable

from custom_ops.kernels import Array, Derivatives, kernel
from custom_ops.kernels.families.family import Family, log_link
from custom_ops.kernels.special import empty_derivatives, exponentials, log_factorial


@register_jitable
def log_pmf(predictors: Array, counts: Array, occasions: float) -> Derivatives:
    """Compute each count's log-probability, with its derivatives in η."""
    value, gradient, hessian = empty_derivatives(1, len(counts))
    _fill(predictors, counts, value, gradient, hessian)
    return Derivatives(value, gradient, hessian)


@kernel
def _fill(predictors: Array, counts: Array, value: Array, gradient: Array, hessian: Array) -> None:
    """Fill in the arrays that ``log_pmf`` has allocated."""
    # ``value`` holds the means until each is replaced by its log-probability.
    exponentials(predictors[0], 0.0, value)
    for i in range(len(counts)):
        mean = value[i]
        value[i] = counts[i] * predictors[0, i] - mean
        gradient[0, i], hessian[0, 0, i] = counts[i] - mean, -mean
    # The factorials have a separate loop, so that the one above can take several rows at once.
    for i in range(len(counts)):
        if counts[i] > 1:
            value[i] -= log_factorial(counts[i])


POISSON = Family(
    title="Poisson",
    scale="log of the mean count",
    log_pmf=log_pmf,
    moments=lambda predictors, occasions: (np.exp(predictors[0]), np.exp(predictors[0])),
    link=log_link,
    draw=lambda predictors, occasions, rng: rng.poisson(np.exp(predictors[0])),
    dispersion=lambda occasions: 0.0,
    canonical=True,
)
