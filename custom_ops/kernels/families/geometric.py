"""Geometric counts on 0, 1, 2, ..., whose predictor η is the log of the mean."""

import numpy as np

from custom_ops.kernels import Array, Derivatives, kernel
from custom_ops.kernels.families.family import Family, log_link
from custom_ops.kernels.special import empty_derivatives, logistic


@kernel
def log_pmf(predictors: Array, counts: Array, occasions: float) -> Derivatives:
    """Compute each count's log-probability, with its derivatives in η."""
    value, gradient, hessian = empty_derivatives(1, len(counts))
    for i in range(len(counts)):
        # After any number of captures, the odds of one more are the mean, exp(η).
        again, stop, log_again, log_stop = logistic(predictors[0, i])
        value[i] = counts[i] * log_again + log_stop
        gradient[0, i] = counts[i] * stop - again
        hessian[0, 0, i] = -(counts[i] + 1) * again * stop
    return Derivatives(value, gradient, hessian)


def moments(predictors: Array, occasions: float) -> tuple[Array, Array]:
    """Return each row's mean and variance."""
    mean = np.exp(predictors[0])
    return mean, mean * (1 + mean)


GEOMETRIC = Family(
    title="geometric",
    scale="log of the mean count",
    log_pmf=log_pmf,
    moments=moments,
    link=log_link,
    # A geometric count is a Poisson count whose rate is exponentially distributed.
    draw=lambda predictors, occasions, rng: rng.poisson(rng.gamma(1.0, np.exp(predictors[0]))),
    dispersion=lambda occasions: 1.0,
)
